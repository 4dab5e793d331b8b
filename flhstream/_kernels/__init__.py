"""The compiled kernels, in the build that suits this CPU."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from flhstream._kernels import cpu

BUILDS = [name for name in cpu.builds() if find_spec(f"{__name__}.{name}")]
SIMD = os.environ.get("FLHSTREAM_SIMD") or BUILDS[-1]
if SIMD not in BUILDS:
    raise ImportError(f"FLHSTREAM_SIMD is {SIMD!r}, but this machine can run only {BUILDS}")

if TYPE_CHECKING:
    from flhstream._kernels import baseline as compiled
else:
    compiled = import_module(f"{__name__}.{SIMD}")

__all__ = ["BUILDS", "SIMD", "compiled"]
