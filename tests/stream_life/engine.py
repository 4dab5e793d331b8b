"""The least that hosts a key's life: cells, two timers and a watermark. Times are in seconds."""

import copy

from flhstream._streams.job.event_time import END, NO_TIME
from flhstream._streams.job.outputs import PREDICTIONS, Aside, Tally
from flhstream._streams.job.reading import Reader
from flhstream._streams.key.life import FLUSH, Life
from flhstream._streams.state.cells import Cells


class Bag(list):
    """Like a runner's, it keeps no order: it is read backwards."""

    size = 0  # of all that was ever added

    def add(self, entry):
        self.size += len(entry)
        self.append(entry)

    def read(self):
        return self[::-1]


class Value(list):
    def read(self):
        return self[0] if self else None

    def write(self, value):
        self[:] = [value]


class Engine:
    in_blocks = False
    """Whether the rows of one `send` reach the key together, as in Beam, or singly."""

    def __init__(self, job, key="k"):
        self.cells, self.timers, self.watermark = Cells(Bag(), Value(), Bag(), Bag()), {}, NO_TIME
        self.job, self.key, self.tally, self.outputs = job, key, Tally(), []
        self.restart()

    def restart(self, job=None):
        """All that is not in the cells is lost."""
        self.job = job or self.job
        self.life = Life(self.job, self.key, self.cells, self.tally)

    def send(self, *records, stamp=None, fails_first=False, **options):
        """One bundle. If it fails first, the runner's state is put back and it is tried again."""
        if fails_first:
            before = copy.deepcopy((self.cells, self.timers, self.outputs, dict(self.tally)))
            self.send(*records, stamp=stamp, **options)
            self.cells, self.timers, self.outputs, counts = before
            self.tally.clear(), self.tally.update(counts), self.restart()
        micros = NO_TIME if stamp is None else round(stamp * 1e6)
        kept, packed = [], []
        for record in records:
            try:
                packed.append(Reader(self.job, self.job.waits).pack(record, micros))
                kept.append(record)
            except ValueError as error:
                self._take([self.tally.failed(record, error)])
        for start in range(0, len(kept), size := max(len(kept), 1) if self.in_blocks else 1):
            rows, own = packed[start : start + size], kept[start : start + size]
            self._take(self.life.receive(rows, [micros] * len(rows), own.__getitem__, **options))
        return self._fire()

    def start_from(self, data):
        self.life.start_from(data)
        self._take([])

    def advance(self, seconds=None):
        """By default to the end of the input."""
        self.watermark = max(self.watermark, END if seconds is None else round(seconds * 1e6))
        return self._fire()

    def _fire(self):
        while due := [
            (t, name != FLUSH, name) for name, t in self.timers.items() if t <= self.watermark
        ]:
            time, _, name = min(due)
            del self.timers[name]
            self._take(self.life.on_flush(time) if name == FLUSH else self.life.on_close(time))
        return self

    def _take(self, outputs):
        for out in outputs:
            if type(out) is Aside:
                self.outputs.append((out.tag, out.value))
            else:
                each = out.each(self.job.prediction_type, self.job.targets)
                self.outputs += [(PREDICTIONS, prediction) for prediction in each]
        self.timers = {n: t for n, t in (self.timers | self.life.timers).items() if t > NO_TIME}
        self.life.timers.clear()

    def __getitem__(self, tag):
        return [value for own, value in self.outputs if own == tag]
