# The parts that a self-tuning model saves, and the checks on them once they are read.
# Uses core/lanes, core/weights, core/archive, inputs/scale, inputs/outliers, inputs/noise,
# inputs/autocorrelation, inputs/bias, inputs/interval, inputs/lags, adaptive/constants,
# adaptive/pool, adaptive/state, adaptive/delay.

cdef tuple POOL_NAMES = (b"level", b"changes", b"linear")


cdef int list_model_parts(Model* model, Shape shape, Archive* archive) except -1:
    cdef Shared* state = model.state
    cdef const Pool* pool
    cdef Py_ssize_t d = shape.n_features
    cdef int p
    archive_structs(archive, b"top", state.top, 1, sizeof(state.top))
    archive_structs(archive, b"label scale", &state.label, 1, sizeof(Scale))
    archive_structs(archive, b"label outliers", &state.label_outliers, 1, sizeof(Outliers))
    archive_structs(archive, b"lags", &state.lags, 1, sizeof(Lags))
    archive_structs(archive, b"noise", &state.noise, 1, sizeof(Noise))
    archive_structs(archive, b"bias", &state.bias, 1, sizeof(Bias))
    archive_structs(archive, b"autocorrelation", &state.autocorrelation, 1, sizeof(Autocorrelation))
    archive_structs(archive, b"interval", &state.interval, 1, sizeof(Interval))
    archive_structs(archive, b"means", &state.means, 1, sizeof(Means))
    archive_structs(archive, b"residuals", &state.residuals, 1, sizeof(Residuals))
    archive_structs(archive, b"feature scales", model.scales, d, sizeof(Scale))
    archive_structs(archive, b"feature outliers", model.outliers, d, sizeof(Outliers))
    archive_items(
        archive, b"snapshots", model.snapshots, n_snapshots(model.gap), snapshot_size(d), 8
    )
    for p in range(N_POOLS):
        if has_pool(shape, p):
            pool = model.pools + p
            archive_experts(
                archive, <bytes> POOL_NAMES[p], model.table[0], model.cover.size, pool.row,
                pool_end(pool, pool.size) - pool.row,
            )
    return 0


cdef bint model_is_sound(const Model* model, Shape shape) noexcept nogil:
    """The matrices go unchecked: absurd input can overflow one until the next row clears it."""
    cdef const Pool* pool
    cdef double total = 0.0
    cdef int p, k
    for p in range(N_POOLS):
        pool = model.pools + p
        if not has_pool(shape, p):
            continue
        if not rows_are_finite(model.table[0], part(pool, pool.size, COEFFICIENTS), 2 * pool.size):
            return False
        for k in range(N_VECTORS):
            if not is_distribution(model.table[0], pool.row + k, model.cover.size):
                return False
    for k in range(N_MEMBERS):
        if model.state.top[k] < 0 or (model.state.top[k] > 0) != (model.is_member[k] > 0):
            return False
        total += model.state.top[k]
    return fabs(total - 1.0) < 1e-6
