# Every model's kernel, as one translation unit so that the compiler can inline across the parts.
# baseline.pyx and avx2.pyx each include this file, and differ only in their compiler flags.

from libc.math cimport INFINITY, exp, fabs, isfinite, isnan, log1p, pow, sqrt
from libc.string cimport memcmp, memcpy, memmove, memset, strcmp

# Shared by all models.
include "lanes.pyx"
include "cover.pyx"
include "weights.pyx"
include "losses.pyx"
include "newton.pyx"
include "diagonal.pyx"
include "buffers.pyx"
include "kernel.pyx"

# The published algorithms.
include "projection.pyx"
include "learners.pyx"
include "general.pyx"

# The self-tuning models.
include "settings.pyx"
include "scale.pyx"
include "noise.pyx"
include "interval.pyx"
include "history.pyx"
include "pool.pyx"
include "learning.pyx"
include "newcomer.pyx"
include "top.pyx"
include "model.pyx"
include "priors.pyx"
include "delay.pyx"
include "features.pyx"
include "rounds.pyx"
include "adaptive.pyx"

include "dyadic.pyx"
