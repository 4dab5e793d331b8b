# How far in time a key has got, in a way that one wrong time cannot spoil.


cpdef bint is_future(int64_t micros) except -1:
    """By the worker's own clock, with a day to spare for time zones."""
    return micros > <double> clock() * 1e6 + DAY


cpdef bint is_far_ahead(int64_t micros, int64_t other) except -1:
    """Whether a time is in the future and over 400 days after the other, and so a mistake."""
    return NO_TIME < other < micros and <double> micros - other > 400.0 * DAY and is_future(micros)


@cython.final
@cython.auto_pickle(False)
cdef class Progress:
    cdef readonly int64_t mark  # rows before this time are late
    cdef readonly int64_t step  # by which the mark last moved
    # The time of a row that was learned far ahead of the mark, until a later one bears it out.
    cdef readonly int64_t jump
    cdef readonly int64_t seen  # of the latest row, with or without a label

    def __cinit__(self, mark=None, int64_t step=0, jump=None, seen=None):
        self.mark, self.jump, self.seen = [NO_TIME if t is None else t for t in (mark, jump, seen)]
        self.step = step

    cpdef bint is_jump(self, int64_t time) noexcept:
        return self.step > 0 and <double> time - self.mark > max(<double> DAY, 100.0 * self.step)

    def has_passed(self, int64_t time):
        return (time <= self.mark and not is_far_ahead(self.mark, time)) or time == self.jump

    @property
    def latest(self):
        """Expiry counts from here."""
        return max(self.seen, self.mark)

    cpdef advance(self, int64_t time):
        """A row of this time has been learned."""
        if time <= self.mark:
            if is_far_ahead(self.mark, time):  # the key's first row had a wrong time
                self.mark, self.step, self.seen = time, 0, time
        elif NO_TIME < self.jump < time:
            self.mark, self.step, self.jump = time, time - self.jump, NO_TIME
        elif self.is_jump(time):
            self.jump = time
        else:
            self.mark, self.step = time, time - self.mark if self.mark > NO_TIME else 0

    cpdef see(self, int64_t time):
        """A row of this time has been taken."""
        if time > self.seen and (time == self.mark or not (self.is_jump(time) and is_future(time))):
            self.seen = time

    def pass_rows(self, Rows rows not None, bint sees_all):
        """They have been played. Without `sees_all`, only those that were learned count."""
        cdef Py_ssize_t i
        for i in range(len(rows.packed)):
            if rows.weight_of[i] > 0:
                self.advance(time_in(rows.packed[i]))
            if rows.weight_of[i] > 0 or sees_all:
                self.see(time_in(rows.packed[i]))

    def is_steady(self, list packed not None, int64_t expiry):
        """Whether no time is in doubt: none is in the future, or after a gap of over `expiry`."""
        cdef int64_t time, latest = max(self.seen, self.mark)
        for data in packed:
            time = time_in(data)
            if expiry and NO_TIME < latest < time and <double> time - latest > expiry:
                return False
            latest = max(latest, time)
        return not is_future(max(latest, self.jump))
