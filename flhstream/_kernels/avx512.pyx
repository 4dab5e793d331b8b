# The kernels for x86 with AVX-512.

include "all_kernels.pyx"
