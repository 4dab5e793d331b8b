# What a stream job does for each row, as one module.

import json
import warnings
from time import time as clock

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.dict cimport PyDict_GetItemWithError
from cpython.object cimport PyObject
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, NAN, fabs, isnan, rint
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from flhstream._kernels.numbers cimport plain_number
from flhstream._kernels.order cimport Step, single_step
from flhstream._kernels.row_calls cimport Learned, RowCalls

import numpy as np

from flhstream._streams.job import event_time

cdef int64_t NO_TIME = event_time.NO_TIME
cdef int64_t END = event_time.END
cdef int64_t DAY = event_time.DAY
cdef object new_array = np.empty

include "packing.pyx"
include "plain_records.pyx"
include "grouping.pyx"
include "blocks.pyx"
include "events.pyx"
include "single_row.pyx"
include "progress.pyx"
