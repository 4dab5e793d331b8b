"""What the self-tuning models share: their settings, and what they have found in the stream."""

import math
import warnings
from typing import Any

from flhstream._input import arguments, limits
from flhstream._input.blocks import Block, Plan
from flhstream._kernels import compiled
from flhstream._models.base import Mixture
from flhstream._models.learner import rows_to_learn

_DELAYS_IN_A_BATCH = 20
_COVERS = {"aflh": compiled.CoverKind.COMPACT, "full": compiled.CoverKind.FULL}
_CHECKS: dict[str, Any] = {
    "cover": arguments.cover,
    "expert": lambda value: arguments.choice(value, "expert", ("auto", "newton", "diagonal")),
    "delay": arguments.delay,
    "coverage": lambda value: arguments.real(value, "coverage", 0, 1),
    "seasons": arguments.seasons,
    "nonlinear": lambda value: arguments.flag(value, "nonlinear"),
    "sequential": lambda value: arguments.flag(value, "sequential"),
    "bounds": arguments.bounds,
    "categories": arguments.categories,
    "absent": lambda value: arguments.choice(value, "absent", ("auto", "zero", "missing")),
}


def checked(**settings: Any) -> dict[str, Any]:
    settings = {name: _CHECKS[name](value) for name, value in settings.items()}
    if isinstance(settings["seasons"], tuple) and not settings.get("sequential", True):
        raise ValueError("a season needs rows in order, so it cannot go with sequential=False.")
    return settings


def keeps_matrix(expert: str, n_features: int) -> bool:
    limits.check_features(n_features)
    if expert == "newton":
        limits.check_matrix(n_features, "expert='diagonal'")
    return expert == "newton" or (expert == "auto" and n_features <= limits.AUTO_NEWTON_FEATURES)


def limits_of(settings: dict[str, Any]) -> tuple[float, float]:
    low, high = settings.get("bounds") or (None, None)
    return -math.inf if low is None else low, math.inf if high is None else high


def periods_of(settings: dict[str, Any]) -> tuple[float, ...] | None:
    """None if they are to be found."""
    seasons, sequential = settings["seasons"], settings.get("sequential", True)
    return () if seasons is None or not sequential else None if seasons == "auto" else seasons


def new_kernel(
    task: compiled.Task, n_features: int, settings: dict[str, Any]
) -> compiled.SelfTuning:
    return compiled.SelfTuning(
        task,
        n_features,
        _COVERS[settings["cover"]],
        keeps_matrix(settings.get("expert", "newton"), n_features),
        -1 if settings["delay"] == "auto" else settings["delay"],
        settings.get("sequential", True),
        periods_of(settings),
        settings.get("nonlinear", False),
        *limits_of(settings),
        settings.get("coverage", 0.5),
    )


def wider_kernel(
    task: compiled.Task, settings: dict[str, Any], kernel: compiled.SelfTuning | None, needed: int
) -> compiled.SelfTuning:
    """A copy of `kernel`, or a new one, with at least so many features."""
    if kernel is None:
        return new_kernel(task, needed, settings)
    if (
        needed > max(kernel.n_features, limits.AUTO_NEWTON_FEATURES)
        and settings["expert"] != "newton"
    ):
        # Spare columns, which stay missing and have no effect, save a copy for each new name.
        needed = max(needed, min(needed + needed // 8, limits.FEATURES))
    return kernel.widened(needed, keeps_matrix(settings["expert"], needed))


class SelfTuning(Mixture[compiled.SelfTuning]):
    def _backtest(self, block: Block) -> Plan:
        """Labels come as late as the model was told that they do."""
        delay = self._settings["delay"]
        if not delay or delay == "auto":
            return Plan()
        # The delay's snapshots hide the last batch's labels from the experts, but not from these.
        has_slow_learners = self._settings.get("nonlinear") or (
            self._takes_records and self._learner.vocabularies
        )
        is_short = len(block.weights) < _DELAYS_IN_A_BATCH * delay
        if is_short and has_slow_learners and self._kernel.is_ahead and rows_to_learn(block):
            warnings.warn(
                "this backtest may look better than it is: its categories and curves have learned "
                "the end of the last batch sooner than the delay allows. Pass longer batches.",
                stacklevel=4,
            )
        return Plan(delay=delay)

    @property
    def seasons(self) -> Any:
        """The periods in use, in rows and shortest first. With several series, a tuple for each."""
        each = [tuple(map(arguments.whole_if_possible, k.periods())) for k in self._kernels]
        return each[0] if len(each) == 1 else each

    @property
    def n_outliers(self) -> Any:
        """How many values were set aside in learning as too far out. One count a series."""
        return self._each_series([sum(kernel.outlier_counts()) for kernel in self._kernels])
