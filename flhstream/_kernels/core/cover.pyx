# Which experts are live in each round, and in which slot of the table each one sits.
#
# Write an expert's first round as q * 2^k with q odd; k is its level. Under either geometric cover
# at most one expert retires in a round, and one starts. So the newcomer takes the slot of the
# one that retires, or else a new slot, and the table never has a gap.
# Uses core/lanes.

cpdef enum CoverKind:
    FULL  # every expert, for ever
    GEOMETRIC  # Hazan and Seshadhri's: an expert lives for 2^(k+2) + 2 rounds
    COMPACT  # an expert lives for 2^(k+1) rounds, so slot k holds the one expert of level k

cdef enum:
    START_ROW = 0


cdef struct Cover:
    CoverKind kind
    int64_t round  # the one about to be played, counted from 1
    Py_ssize_t size


cdef extern from * nogil:
    """
    #ifdef _MSC_VER
    #include <intrin.h>
    static int level_of(int64_t start) { unsigned long k; _BitScanForward64(&k, start); return k; }
    #else
    #define level_of __builtin_ctzll
    #endif
    """
    int level_of(int64_t start)


cdef inline int64_t lifetime(CoverKind kind, int level) noexcept nogil:
    return (<int64_t> 2 << level) if kind == COMPACT else (<int64_t> 4 << level) + 2


cdef int64_t cover_size(CoverKind kind, int64_t round) noexcept nogil:
    """The number of experts that are live in a round."""
    cdef int64_t size = 0, retired_up_to
    cdef int level = 0
    if kind == FULL:
        return round
    while round >> level:
        retired_up_to = max(round - lifetime(kind, level), 0)
        size += ((round >> level) + 1) // 2 - ((retired_up_to >> level) + 1) // 2
        level += 1
    return size


cdef inline Py_ssize_t cover_next_slot(Cover* cover, Table table) noexcept nogil:
    """The slot of the expert that starts in the next round."""
    cdef int64_t round = cover.round + 1
    cdef double retiring
    cdef Py_ssize_t slot
    if cover.kind == COMPACT:
        return level_of(round)
    if cover.kind == GEOMETRIC and round > 2:
        retiring = <double> (round - lifetime(GEOMETRIC, level_of(round - 2)))
        for slot in range(cover.size):
            if cell(table, slot, START_ROW)[0] == retiring:
                return slot
    return cover.size


cdef inline void cover_advance(Cover* cover, Table* table, Py_ssize_t slot) noexcept nogil:
    """Move on to the next round, whose newcomer takes `slot`."""
    cover.round += 1
    if slot == cover.size:
        cover.size += 1
        table.blocks = (cover.size + WIDTH - 1) // WIDTH
    cell(table[0], slot, START_ROW)[0] = <double> cover.round


cdef bint cover_matches(Cover* cover, Table table) noexcept nogil:
    """Whether the table holds exactly the experts that are live in this round."""
    cdef Py_ssize_t slot, other
    cdef double start
    cdef int level
    for slot in range(cover.size):
        start = cell(table, slot, START_ROW)[0]
        if cover.kind == FULL:
            if start != slot + 1:
                return False
            continue
        if not 1 <= start <= cover.round or start != <int64_t> start:
            return False
        level = level_of(<int64_t> start)
        if cover.round - <int64_t> start >= lifetime(cover.kind, level):
            return False
        if cover.kind == COMPACT and level != slot:
            return False
        for other in range(slot):
            if cell(table, other, START_ROW)[0] == start:
                return False
    return True
