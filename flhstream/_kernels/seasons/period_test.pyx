# Whether a series has a given period, judged out of sample.
#
# Each cycle is cut into blocks. The change from block to block is predicted by its mean in the
# earlier cycles, and the score says how many standard errors that prediction is from useless.
# Coarse blocks find a smooth season under noise, and single ticks find a sharp one.
# Uses core/lanes, core/limits, statistics/constants, seasons/constants, seasons/profile.

cdef const double SUM_ROUNDING = 1e-6  # exact: a share of a change that running sums may lose


cdef struct Fit:
    double period
    double score
    double correlation  # between the changes and their predictions


cdef inline double sum_up_to(const double* sums, double position) noexcept nogil:
    cdef Py_ssize_t whole = <Py_ssize_t> position
    return sums[whole] + (position - whole) * (sums[whole + 1] - sums[whole])


cdef Fit test_blocks(
    const double* sums, Py_ssize_t n, double period, Py_ssize_t blocks, double* work
) noexcept nogil:
    """`sums` has the n + 1 running sums of the series and a spare. `work` has room for 2n."""
    cdef double width = period / blocks, edge = 0.0, block = 0.0, start, following, size = 0.0
    cdef Py_ssize_t count = <Py_ssize_t> (n / width) - 1, i, block_of_cycle = 0
    cdef double* changes = work + blocks
    # A short cycle learns late, or ordinary autocorrelation would pass for a season.
    cdef Py_ssize_t late = 0
    while blocks < LEAST_TEST_LAG and late < LEAST_TEST_LAG:
        late += blocks
    if count <= blocks + late:
        return Fit(period, 0.0, 0.0)
    start = max(n - (count + 1) * width, 0.0)
    edge = sum_up_to(sums, start)
    for i in range(count + 1):
        following = sum_up_to(sums, min(start + (i + 1) * width, n))
        if i:
            changes[i - 1] = following - edge - block
            size += changes[i - 1]
        block, edge = following - edge, following
    clip_changes(changes, count, size / count)

    cdef double* profile = work
    cdef double total = 0.0, centre = 0.0, rate = 1.0, cycles = 0.0, change, guess
    cdef double products = 0.0, fourth = 0.0, changed = 0.0, guessed = 0.0
    cdef double missed = LEAST_VARIANCE, miss_repeats = 0.0, guess_repeats = 0.0
    cdef double last_miss = 0.0, last_guess = 0.0, share = 1.0 / blocks
    cdef Phase phase
    memset(profile, 0, 8 * blocks)
    for i in range(late, count):
        phase = Phase(block_of_cycle, block_of_cycle, 0.0)
        if late:
            centre = total * share
        if cycles:
            change, guess = changes[i] - centre, profile_at(profile, phase) - centre
            products += change * guess
            fourth += square(change * guess)
            changed += change * change
            guessed += guess * guess
            missed += square(change - guess)
            miss_repeats += (change - guess) * last_miss
            guess_repeats += guess * last_guess
            last_miss, last_guess = change - guess, guess
        centre = total * share  # a step behind, since noise ties each change to the last
        change = changes[i - late] - profile_at(profile, phase)
        profile_learn(profile, phase, change, rate)
        total += rate * change
        block_of_cycle += 1
        if block_of_cycle == blocks:
            block_of_cycle, cycles = 0, cycles + 1.0
            rate = profile_rate(cycles, PROFILE_RATE)
    if not fourth > LEAST_VARIANCE:
        return Fit(period, 0.0, 0.0)
    cdef double correlation = products / sqrt(changed) / sqrt(guessed)
    # The number of terms is an effective one, so that a few large coincidences count as few.
    cdef double terms = min(changed / fourth * guessed, <double> (count - blocks - late))
    # Nor do terms count in full that repeat their neighbours, as those of a smooth series do.
    cdef double repeats = max(miss_repeats / missed, 0.0) * max(guess_repeats / guessed, 0.0)
    terms *= (1.0 - min(repeats, LARGEST_CORRELATION)) / (1.0 + repeats)
    cdef double score = sqrt(-terms * log1p(-min(square(correlation), LARGEST_CORRELATION)))
    return Fit(period, score if correlation > 0 else -score, correlation)


cdef void clip_changes(double* changes, Py_ssize_t count, double mean) noexcept nogil:
    """Centre them, and keep a jump or a spike from outweighing the rest."""
    cdef double size = 0.0
    cdef Py_ssize_t i, moving = 0
    for i in range(count):
        size += fabs(changes[i] - mean)
    cdef double least = SUM_ROUNDING * size / count
    for i in range(count):
        moving += fabs(changes[i]) > least
    size *= sqrt(LARGE) / max(moving, 1)  # a series that is mostly still keeps its few real steps
    for i in range(count):
        changes[i] = clip(changes[i] - mean, size)


cdef Fit test_period(const double* sums, Py_ssize_t n, double period, double* work) noexcept nogil:
    """At whichever size of block shows it best."""
    cdef Fit fit, best = test_blocks(sums, n, period, <Py_ssize_t> period, work)
    cdef Py_ssize_t blocks = FEWEST_BLOCKS
    while 2 * blocks <= period:
        fit = test_blocks(sums, n, period, blocks, work)
        if fit.score > best.score:
            best = fit
        blocks *= BLOCKS_GROWTH
    return best
