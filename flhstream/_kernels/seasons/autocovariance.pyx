# A series' autocovariance by the FFT. The forward pass leaves its result in bit-reversed order and
# the inverse takes it so, which the power spectrum between them does not mind.
# Uses core/lanes.

cdef enum:
    LONGEST_FFT = 8192

# For butterflies that span h, the h twiddle factors begin at index h.
cdef double[LONGEST_FFT] COSINES
cdef double[LONGEST_FFT] SINES


cdef void set_twiddles() noexcept nogil:
    cdef Py_ssize_t half = 1, i
    while half < LONGEST_FFT:
        for i in range(half):
            COSINES[half + i], SINES[half + i] = cos(M_PI * i / half), -sin(M_PI * i / half)
        half *= 2


set_twiddles()


cdef inline void butterflies(
    double* real, double* imaginary, Py_ssize_t size, Py_ssize_t half, bint forward
) noexcept nogil:
    cdef vec a, b, c, d, cosine, sine
    cdef double p, q, r, s
    cdef Py_ssize_t group, i, top, bottom
    for group in range(size // (2 * half)):
        for i in range(half // WIDTH):
            top = 2 * half * group + i * WIDTH
            bottom = top + half
            a, b = (<vec*> (real + top))[0], (<vec*> (imaginary + top))[0]
            c, d = (<vec*> (real + bottom))[0], (<vec*> (imaginary + bottom))[0]
            cosine, sine = (<vec*> (COSINES + half))[i], (<vec*> (SINES + half))[i]
            if not forward:
                c, d = c * cosine + d * sine, d * cosine - c * sine
            (<vec*> (real + top))[0], (<vec*> (imaginary + top))[0] = a + c, b + d
            c, d = a - c, b - d
            if forward:
                c, d = c * cosine - d * sine, d * cosine + c * sine
            (<vec*> (real + bottom))[0], (<vec*> (imaginary + bottom))[0] = c, d
        for i in range(half if half < WIDTH else 0):  # the same, for spans too short for a vector
            top = 2 * half * group + i
            p, q, r, s = real[top], imaginary[top], real[top + half], imaginary[top + half]
            if not forward:
                r, s = r * COSINES[half + i] + s * SINES[half + i], (
                    s * COSINES[half + i] - r * SINES[half + i]
                )
            real[top], imaginary[top] = p + r, q + s
            r, s = p - r, q - s
            if forward:
                r, s = r * COSINES[half + i] - s * SINES[half + i], (
                    s * COSINES[half + i] + r * SINES[half + i]
                )
            real[top + half], imaginary[top + half] = r, s


cdef void autocovariance(
    double* values, Py_ssize_t n, Py_ssize_t lags, double* work
) noexcept nogil:
    """Replace n values by their sums of products at lags 0 to `lags`, times a constant.

    Both arrays have room for the power of two that holds n + lags.
    """
    cdef Py_ssize_t size = 2, half, i
    while size < n + lags:
        size *= 2
    memset(values + n, 0, 8 * (size - n))
    memset(work, 0, 8 * size)
    half = size // 2
    while half:
        butterflies(values, work, size, half, True)
        half //= 2
    for i in range(size):
        values[i], work[i] = square(values[i]) + square(work[i]), 0.0
    half = 1
    while half < size:
        butterflies(values, work, size, half, False)
        half *= 2
