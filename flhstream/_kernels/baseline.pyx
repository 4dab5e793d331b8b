# The kernels for any CPU.

include "all_kernels.pyx"
