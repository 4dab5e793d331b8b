"""The sizes past which a model refuses, and the errors that name the way out."""

NEWTON_FEATURES = 512
AUTO_NEWTON_FEATURES = 64
FEATURES = 20_000
SERIES = 20_000
PERIOD = 999_999
CLASSES = 256
CATEGORIES = 65_536
VOCABULARY_BYTES = 16 * 2**20
DELAY = 10_000
HORIZON = 2_000_000
ROWS = 2**53 - 1
FULL_COVER_ROWS = 200_000
STATE_BYTES = 256 * 2**20


def most_values(slot_size: int) -> int:
    """That one column keeps, if each takes so many bytes."""
    return min(CATEGORIES, VOCABULARY_BYTES // slot_size)


def too_many_rows(rows: int, full_cover: bool) -> ValueError:
    if full_cover:
        return ValueError(
            f"cover='full' keeps an expert for every row, and its limit is {FULL_COVER_ROWS:,} "
            f"rows; this would make {rows:,}. Use cover='aflh'."
        )
    return ValueError(f"a model's limit is {ROWS:,} rows. Start a new one.")


def too_much_state(size: int) -> ValueError:
    return ValueError(
        f"the model would hold {size / 2**20:,.0f} MiB, and the limit is {STATE_BYTES >> 20} MiB. "
        "Use cover='aflh', expert='diagonal', fewer features or a shorter delay."
    )


def check_features(n_features: int) -> None:
    if n_features > FEATURES:
        raise ValueError(
            f"{n_features:,} features are more than the limit of {FEATURES:,}. If an id column was "
            "one-hot encoded, drop it or keep a model per id; otherwise hash the features into "
            "fewer columns."
        )


def check_matrix(n_features: int, way_out: str) -> None:
    if n_features > NEWTON_FEATURES:
        raise ValueError(
            f"{n_features:,} features are more than the limit of {NEWTON_FEATURES} for experts "
            f"that keep a matrix. Use {way_out}."
        )


def check_series(n_series: int) -> int:
    if n_series > SERIES:
        raise ValueError(
            f"{n_series:,} series are more than the limit of {SERIES:,}. They are independent, so "
            "split them among several models."
        )
    return n_series
