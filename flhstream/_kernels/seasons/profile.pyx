# The learner of a seasonal profile: a value for each phase, which is a plain mean of the first
# cycles and an exponential one later. The seasons in use, the search and the forecasts all use it.
# Uses core/lanes.

cdef const double LARGEST_FLOAT = 1e30  # exact: sums of such values still fit a float

# A model's own profiles are floats, to halve its state.
ctypedef fused Bin:
    float
    double


cdef struct Phase:
    # A fractional period puts a tick between two bins.
    Py_ssize_t before
    Py_ssize_t after
    double share  # of the bin after


cdef inline double cycle_position(double period, double tick) noexcept nogil:
    """How far through its cycle a tick is, in ticks."""
    cdef double position = tick - floor(tick / period) * period
    return position if 0 <= position < period else 0.0


cdef inline Phase phase_among(double period, Py_ssize_t bins, double tick) noexcept nogil:
    cdef double position = cycle_position(period, tick) * (bins / period)
    cdef Py_ssize_t before = min(<Py_ssize_t> position, bins - 1)
    return Phase(before, before + 1 if before + 1 < bins else 0, position - before)


cdef inline double profile_at(const Bin* profile, Phase phase) noexcept nogil:
    if not phase.share:
        return profile[phase.before]
    return (1.0 - phase.share) * profile[phase.before] + phase.share * profile[phase.after]


cdef inline double profile_rate(double cycles, double least) noexcept nogil:
    """After so many cycles have been learned, of which only the whole ones count."""
    return max(1.0 / (floor(cycles) + 1.0), least)


cdef inline void profile_learn(Bin* profile, Phase phase, double miss, double rate) noexcept nogil:
    """`miss` is the value seen at this phase, less the profile's."""
    move_bin(profile + phase.before, (1.0 - phase.share) * rate * miss)
    if phase.share:
        move_bin(profile + phase.after, phase.share * rate * miss)


cdef inline void move_bin(Bin* value, double step) noexcept nogil:
    if Bin is float:
        value[0] = clip(value[0] + step, LARGEST_FLOAT)
    else:
        value[0] += step
