# The kernels for any CPU.

include "models.pyx"
