# Every model's kernel, as one translation unit so that the compiler can inline across the parts.
# baseline.pyx, avx2.pyx and avx512.pyx each include this file, and differ only in compiler flags.
#
# Each part names the parts that it uses at its top, and may only use those that come before it.

cimport cython
from libc.math cimport (
    INFINITY, M_PI, NAN, ceil, cos, exp, fabs, floor, isfinite, isnan, log, log1p, log10, pow, sin,
    sqrt,
)
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcmp, memcpy, memmove, memset, strcmp, strncpy

from flhstream._kernels.order cimport (
    Order, Step, next_step, part_of_order, single_step, start_order,
)
from flhstream._kernels.row_calls cimport Learned, Proposal, Taken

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
include "core/ridge.pyx"
include "core/buffers.pyx"
include "core/features.pyx"
include "core/archive.pyx"
include "core/kernel.pyx"

# Running statistics of the features, the labels and the errors.
include "statistics/constants.pyx"
include "statistics/scale.pyx"
include "statistics/outliers.pyx"
include "statistics/sample_weights.pyx"
include "statistics/noise.pyx"
include "statistics/autocorrelation.pyx"
include "statistics/bias.pyx"
include "statistics/quantiles.pyx"
include "statistics/interval.pyx"
include "statistics/lags.pyx"

# The slow learner of seasons.
include "seasons/constants.pyx"
include "seasons/profile.pyx"
include "seasons/clock.pyx"
include "seasons/history.pyx"
include "seasons/autocovariance.pyx"
include "seasons/period_test.pyx"
include "seasons/period_search.pyx"
include "seasons/season.pyx"
include "seasons/entry.pyx"

# The slow learner of curves and interactions.
include "networks/constants.pyx"
include "networks/network.pyx"
include "networks/curves.pyx"

# The paper's algorithms.
include "paper/projection.pyx"
include "paper/base_learners.pyx"
include "paper/flh.pyx"
include "paper/dyadic.pyx"

# A pool of experts with their weights.
include "pools/constants.pyx"
include "pools/pool.pyx"
include "pools/pool_update.pyx"
include "pools/newcomer.pyx"
include "pools/mixture.pyx"

# The last step, which carries the paper's guarantee.
include "guarantee/constants.pyx"
include "guarantee/leading_history.pyx"
include "guarantee/safeguard.pyx"

# The self-tuning models.
include "model/constants.pyx"
include "model/state.pyx"
include "model/priors.pyx"
include "model/guarantee.pyx"
include "model/delay.pyx"
include "model/first_expert.pyx"
include "model/features.pyx"
include "model/effects.pyx"
include "model/layer.pyx"
include "model/three_pools.pyx"
include "model/stack.pyx"
include "model/seasonality.pyx"
include "model/slow_inputs.pyx"
include "model/gaps.pyx"
include "model/predict.pyx"
include "model/far_labels.pyx"
include "model/screening.pyx"
include "model/round.pyx"
include "model/saving.pyx"
include "model/self_tuning.pyx"

# Forecasts of more than one step.
include "forecast/constants.pyx"
include "forecast/adjustment.pyx"
include "forecast/smoothers.pyx"
include "forecast/backtest.pyx"
include "forecast/entry.pyx"

# What keys learn from each other.
include "sharing/constants.pyx"
include "sharing/summary.pyx"
include "sharing/index.pyx"
include "sharing/sample.pyx"
include "sharing/levels.pyx"
include "sharing/units.pyx"
include "sharing/panel.pyx"
include "sharing/served.pyx"
include "sharing/inputs.pyx"
include "sharing/serving.pyx"
include "sharing/learning.pyx"
include "sharing/sharing.pyx"
include "sharing/row_loops.pyx"
