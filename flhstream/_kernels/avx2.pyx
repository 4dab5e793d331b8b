# The kernels for x86 with AVX2 and FMA.

include "all_kernels.pyx"
