# A re-entrant lock that costs next to nothing while it is free. Python's takes a tenth of a row.
# It is taken and given back only with the GIL, which is what makes its fields safe.
# Uses no other part.

from cpython.pythread cimport PyThread_get_thread_ident

from time import sleep

cdef const double POLL_SECONDS = 0.0001


@cython.final
@cython.auto_pickle(False)
cdef class Lock:
    cdef unsigned long owner
    cdef Py_ssize_t depth
    cdef bint is_wanted  # by a thread that had to wait

    cdef inline int acquire(self) except -1:
        cdef unsigned long thread = PyThread_get_thread_ident()
        while self.depth and self.owner != thread:
            self.is_wanted = True
            sleep(POLL_SECONDS)
        self.owner = thread
        self.depth += 1
        return 0

    cdef inline void release(self) noexcept:
        self.depth -= 1

    cdef int give_way(self) except -1:
        """After holding it for long. A waiting thread would seldom find it free between calls."""
        if self.is_wanted:
            self.is_wanted = False
            sleep(3 * POLL_SECONDS)
        return 0

    def __enter__(self):
        self.acquire()

    def __exit__(self, kind, error, traceback):
        self.release()
