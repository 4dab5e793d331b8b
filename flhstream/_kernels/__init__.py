"""The compiled kernels, in the build that suits this CPU."""

import os
from importlib.util import find_spec
from typing import TYPE_CHECKING

from flhstream._kernels import cpu


def _choose() -> str:
    usable = ["baseline"]
    if cpu.has_avx2() and find_spec(f"{__name__}.avx2"):
        usable.append("avx2")
    wanted = os.environ.get("FLHSTREAM_SIMD") or usable[-1]
    if wanted not in usable:
        raise ImportError(f"FLHSTREAM_SIMD is {wanted!r}, but this machine can run only {usable}")
    return wanted


SIMD = _choose()

if TYPE_CHECKING or SIMD == "baseline":
    from flhstream._kernels import baseline as compiled
else:
    from flhstream._kernels import avx2 as compiled

__all__ = ["SIMD", "compiled"]
