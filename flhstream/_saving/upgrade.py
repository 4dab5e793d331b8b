"""A saved kernel of any format, as today's kernels read it."""

import numpy as np

from flhstream._saving import container, format_1, format_2
from flhstream._saving.parts import pack_parts, unpack_parts


def kernel(
    contents: container.Contents, section: memoryview, n_saved_rows: int
) -> bytes | memoryview:
    """`n_saved_rows` is the size of one of the kernel's experts."""
    data: bytes | memoryview = section
    with np.errstate(all="ignore"):  # damaged numbers are refused when the kernel loads them
        if contents.version <= 1:
            data = format_1.kernel(contents, section, n_saved_rows)
        if contents.version <= 2 and contents.kind in ("Regressor", "Classifier", "Tracker"):
            data = pack_parts(
                format_2.self_tuning(unpack_parts(data), contents.kind == "Classifier")
            )
    return data
