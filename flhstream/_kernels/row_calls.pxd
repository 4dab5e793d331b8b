# How compiled code in another module plays one row on a kernel, of whichever build.
# The kernel's attribute `row_calls` is a capsule that points to this.

from flhstream._kernels.order cimport Step


cdef enum:
    N_SLOW_TERMS = 3  # the two seasons' profiles, and the networks' correction


cdef struct Learned:
    # A row as the kernel learned it, for the effects of its categories.
    double label  # from a kernel without `take`: its error, which the effects are already in
    double weight  # beside the rows before it; 0 if it is not to be trusted
    double span  # twice the labels' largest deviation
    double slow_terms[N_SLOW_TERMS]  # what the kernel's own slow learners expected


cdef struct Taken:
    # One feature of that row.
    double value  # or what stood in for it
    double variance  # of its column; 0 until that has varied
    double doubt  # the variance of a stand-in's error; 0 for a real value


cdef struct Proposal:
    # A linear model: the intercept, plus all the effects, plus these features' slopes.
    double intercept
    double noise  # the mean of its weighted squared errors; 0 for a classifier
    Py_ssize_t count
    const Py_ssize_t* features
    const double* origins  # from which they are counted
    const double* slopes


cdef struct RowCalls:
    int (*predict)(
        object kernel,
        const double* x,  # in
        Py_ssize_t size,  # of x
        const Step* step,  # in
        double* prediction,  # out
        double* details,  # out, unless NULL: the interval's two ends, and the rows learned
    ) except -1
    # Returns a list of warnings, or None.
    object (*learn)(
        object kernel,
        const double* x,  # in
        Py_ssize_t size,  # of x
        const Step* step,  # in
        double y,
        double weight,
        Learned* learned,  # out
    )
    # The next two are NULL, or neither is. Feature j of the row that was last learned:
    Taken (*take)(object kernel, Py_ssize_t j) noexcept
    # Let that model stand as one of the kernel's experts.
    void (*propose)(object kernel, const Proposal* proposal) noexcept
