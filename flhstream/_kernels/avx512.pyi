from flhstream._kernels.baseline import *  # noqa: F403
