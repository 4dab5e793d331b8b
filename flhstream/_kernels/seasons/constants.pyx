# The tuned numbers of the seasons, the clock, gaps and the features' effects.
# Uses no other part.

cdef enum:
    MOST_HISTORY = 5632  # ticks that are kept; with the lags that a search needs, they fill its FFT
    LONGEST_PERIOD = 2048  # that is found
    N_SPACINGS = 9  # between rows, from which the clock judges the length of a tick
    N_PEAKS = 3  # of each autocorrelation, that are tested as periods
    COARSE_BINS = 24  # the points of a forecast's smooth profile

# The history is counted from a new origin once a label's squared distance from the old one is so
# many times the variance of its steps.
cdef const double RECENTRING_RATIO = 1e9

# The clock.
cdef const int STEADY_REPEATS = 3  # a spacing that comes so often among N_SPACINGS is steady
cdef const double SPACING_JITTER = 0.03  # the share by which a round spacing may be off
cdef const double STEADY_TICK_RATIO = 1.5  # a steady spacing so much shorter replaces the tick
cdef const double ANY_TICK_RATIO = 4.0  # and so does any spacing so much shorter or longer

# A season's profile.
cdef const double PROFILE_RATE = 0.15  # per cycle
cdef const double SEASON_LEVEL_RATE = 0.5  # per cycle, of the level that the profile is added to
cdef const double SWING_RATE = 0.5  # per row, of the size of the last steps against the profile's
cdef const double MISS_RATE = 0.02  # per row, of the recent size of the errors

# The test of one period.
cdef const double SIGNIFICANT_SEASON = 5.5  # the score that lets a period in, in standard errors
cdef const double LEAST_CYCLES = 2.2  # before a period can be judged
cdef const Py_ssize_t FEWEST_BLOCKS = 8  # that a cycle is cut into, unless it has fewer ticks
cdef const Py_ssize_t BLOCKS_GROWTH = 4  # from each such cut to the next finer one
cdef const Py_ssize_t LEAST_TEST_LAG = 6  # blocks from a change to the first that it may predict
cdef const double LARGEST_CORRELATION = 0.99  # for the score, which would be infinite at 1

# The periods that are proposed for that test.
cdef const Py_ssize_t SPANS_PER_LAG = 4  # a smooth season shows in changes over this part of it
cdef const double PEAK_EDGE = 0.5  # the share of its height at which a peak has ended
cdef const double PEAK_BAR = 0.5  # the share of the score to get in that a peak's height must reach
cdef const double CALENDAR_HEIGHT = 1.5  # the height that a period of the calendar must reach
cdef const int MOST_PARTS = 7  # a period is also tried divided by each number up to this

# The choice among the periods that pass.
cdef const double NEAR_TIE = 0.92  # a ratio of scores, within which the simpler period wins
cdef const double COMPARABLE = 0.6  # the same, for a period that goes into another
cdef const double INCUMBENT_BAR = 0.5  # the share of the score to get in that lets a period stay
cdef const double SAME_PERIOD = 0.05  # periods that differ by less than this share are one season
cdef const double SAME_DIVISOR = 0.02  # the share by which a part may miss: 5 is no fifth of 24
cdef const double WHOLE_TIMES = 0.2  # a ratio of periods so near a whole number counts as whole
cdef const int LEAST_NESTING = 5  # a period that goes into another fewer times is its harmonic
cdef const double LONGEST_HARMONIC = 20.0  # so is one shorter than this, unless of the calendar

# When to search for periods.
cdef const double FIRST_SEARCH = 16.0  # ticks
cdef const double SEARCH_GROWTH = 7.0 / 6.0  # of the history, from one search to the next
cdef const double LONGEST_SEARCH_WAIT = 16384.0  # ticks between searches, once so many have passed
cdef const double USUAL_ERROR_RATE = 0.002  # per row, of the squared error that a jump starts from
cdef const double ERROR_JUMP = 2.0  # a rise of the squared error that may be a new season
cdef const double ALARM_GROWTH = 1.75  # of the ticks since such a jump, between their searches
cdef const double ALARM_HOLD = 560.0  # ticks after such a jump, in which another is part of it
cdef const double SHORTEST_WINDOW = 64.0  # ticks by which a change of season is judged

# The checks on a season in use.
cdef const double CHECK_CYCLES = 5.0  # in a check's window, at least
cdef const double TELLING_SCORE = 11.0  # the window is long enough for the season to score this
cdef const double CHECKS_PER_WINDOW = 2.0  # so that each window overlaps the last
cdef const double FAILING_SHARE = 0.25  # of its former correlation, under which a season fails
cdef const double FAILURES_TO_END = 2.0  # in a row
cdef const double STANDARD_KEPT = 0.92  # at each search, of what a fading season is held to

# A gap in a series.
cdef const double TREND_DOUBT = 2.0  # times the variance of a mean step, which a trend must exceed

# The features' effects.
cdef const double EFFECT_RATE = 0.05  # the step of their least mean squares, in the long run
cdef const double EFFECT_START_ROWS = 4.0  # for each feature, in which the step falls from 1 to 1/2
cdef const double JUMPY_RATIO = 1.3  # of the variances of a feature's steps and of its values
cdef const int EFFECT_REVIEW_ROWS = 8  # between looks at which features jump
