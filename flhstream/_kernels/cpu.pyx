# What this CPU can run. Compiled without special flags, so it is safe to import anywhere.

cdef extern from *:
    """
    #if defined(__GNUC__) && defined(__x86_64__)
    #define HAS(name) __builtin_cpu_supports(name)
    #else
    #define HAS(name) 0
    #endif
    #define HAS_AVX2() (HAS("avx2") && HAS("fma"))
    /* VBMI is not used. It marks the processors that no longer slow down for wide vectors. */
    #define HAS_AVX512() (HAS("avx512dq") && HAS("avx512vl") && HAS("avx512vbmi"))
    """
    bint HAS_AVX2()
    bint HAS_AVX512()


def builds():
    """The best last."""
    return ["baseline"] + ["avx2"] * HAS_AVX2() + ["avx512"] * (HAS_AVX2() and HAS_AVX512())
