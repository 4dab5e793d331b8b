# Every model's kernel, as one translation unit so that the compiler can inline across the parts.
# baseline.pyx, avx2.pyx and avx512.pyx each include this file, and differ only in compiler flags.
#
# Each part names the parts that it uses at its top, and may only use those that come before it.

cimport cython
from libc.math cimport (
    INFINITY, M_PI, NAN, ceil, cos, exp, fabs, floor, isfinite, isnan, log, log1p, pow, sin, sqrt
)
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcmp, memcpy, memmove, memset, strcmp, strncpy

import numpy as np

# What all models share.
include "core/lanes.pyx"
include "core/limits.pyx"
include "core/lock.pyx"
include "core/cover.pyx"
include "core/weights.pyx"
include "core/losses.pyx"
include "core/newton.pyx"
include "core/diagonal.pyx"
include "core/buffers.pyx"
include "core/archive.pyx"
include "core/kernel.pyx"

# Running statistics of the features, the labels and the errors.
include "inputs/constants.pyx"
include "inputs/scale.pyx"
include "inputs/outliers.pyx"
include "inputs/noise.pyx"
include "inputs/autocorrelation.pyx"
include "inputs/bias.pyx"
include "inputs/quantiles.pyx"
include "inputs/interval.pyx"
include "inputs/lags.pyx"

# The slow learners.
include "inputs/clock.pyx"
include "inputs/history.pyx"
include "inputs/autocovariance.pyx"
include "inputs/period_test.pyx"
include "inputs/period_search.pyx"
include "inputs/season.pyx"
include "inputs/network.pyx"
include "inputs/curves.pyx"

# The published algorithms.
include "published/projection.pyx"
include "published/base_learners.pyx"
include "published/flh.pyx"
include "published/dyadic.pyx"

# The self-tuning models.
include "adaptive/constants.pyx"
include "adaptive/pool.pyx"
include "adaptive/pool_update.pyx"
include "adaptive/newcomer.pyx"
include "adaptive/mixture.pyx"
include "adaptive/state.pyx"
include "adaptive/sleep.pyx"
include "adaptive/priors.pyx"
include "adaptive/delay.pyx"
include "adaptive/notes.pyx"
include "adaptive/first_expert.pyx"
include "adaptive/features.pyx"
include "adaptive/effects.pyx"
include "adaptive/stack.pyx"
include "adaptive/seasonality.pyx"
include "adaptive/slow_inputs.pyx"
include "adaptive/gaps.pyx"
include "adaptive/predict.pyx"
include "adaptive/screening.pyx"
include "adaptive/round.pyx"
include "adaptive/saving.pyx"
include "adaptive/self_tuning.pyx"

# Forecasts of more than one step.
include "forecast/adjustment.pyx"
include "forecast/smoothers.pyx"
include "forecast/backtest.pyx"
include "forecast/entry.pyx"
