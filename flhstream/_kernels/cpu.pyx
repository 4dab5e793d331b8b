# What this CPU can run. Compiled without special flags, so it is safe to import anywhere.

cdef extern from *:
    """
    #if defined(__GNUC__) && defined(__x86_64__)
    #define FLHSTREAM_HAS_AVX2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #else
    #define FLHSTREAM_HAS_AVX2() 0
    #endif
    """
    bint FLHSTREAM_HAS_AVX2()


def has_avx2():
    return FLHSTREAM_HAS_AVX2()
