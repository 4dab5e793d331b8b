# How compiled code in another module plays one row on a self-tuning kernel, of whichever build.
# The kernel's attribute `row_calls` is a capsule that points to this.

cdef struct RowCalls:
    int (*predict)(object kernel, const double* x, Py_ssize_t size, double* out) except -1
    # `error` is set to the row's error, or to 0 if its label says nothing of the model.
    int (*learn)(
        object kernel, const double* x, Py_ssize_t size, double y, double weight, double* error
    ) except -1
