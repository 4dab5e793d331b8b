# How compiled code in another module plays one row on a kernel, of whichever build.
# The kernel's attribute `row_calls` is a capsule that points to this.

from flhstream._kernels.order cimport Step


cdef struct Learned:
    double error  # 0 if the row's label says nothing of the model
    double weight  # what the row counted for, beside those before it
    double largest_effect  # that the labels so far could bear out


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
