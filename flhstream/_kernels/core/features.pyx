# A block's features, dense or sparse, one row at a time.
# Uses core/buffers.

cdef struct FeatureRows:
    Py_ssize_t width
    const double* values  # row after row; of a sparse matrix, only those that it stores
    # A sparse matrix is in CSR form. Otherwise these are NULL.
    const Py_ssize_t* starts
    const Py_ssize_t* columns
    Py_ssize_t n_values


cdef object open_features(
    object features, Py_ssize_t length, Py_ssize_t width,
    FeatureRows* rows,  # out
):
    """Returns what owns the memory that `rows` points to."""
    cdef const double[:, ::1] dense
    cdef const double[::1] values
    cdef const Py_ssize_t[::1] starts, columns
    rows[0] = FeatureRows(width, NULL, NULL, NULL, 0)
    if type(features) is ndarray:
        dense = features
        if dense.shape[0] != length or dense.shape[1] != width:
            raise ValueError("the features do not have this kernel's shape")
        rows.values = &dense[0, 0] if length and width else NULL
        return features
    owners = [np.ascontiguousarray(features.data, float)]
    owners += [np.ascontiguousarray(each, np.intp) for each in (features.indptr, features.indices)]
    values, starts, columns = owners
    if features.shape != (length, width) or starts.shape[0] != length + 1:
        raise ValueError("the features do not have this kernel's shape")
    rows.starts, rows.n_values = &starts[0], min(values.shape[0], columns.shape[0])
    if rows.n_values:
        rows.values, rows.columns = &values[0], &columns[0]
    return owners


cdef inline const double* feature_row(
    const FeatureRows* rows, Py_ssize_t i,
    double* scratch,  # out: room for a row, which a sparse one is written to
) noexcept nogil:
    cdef Py_ssize_t k, j
    if rows.starts == NULL:
        return rows.values + i * rows.width if rows.width else scratch
    memset(scratch, 0, 8 * rows.width)
    # SciPy does not check a matrix's indices, so they are not trusted.
    for k in range(max(rows.starts[i], 0), min(rows.starts[i + 1], rows.n_values)):
        j = rows.columns[k]
        if 0 <= j < rows.width:
            scratch[j] += rows.values[k]
    return scratch
