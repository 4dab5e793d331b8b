"""The least that hosts a whole job: many keys, and the shards that they share in."""

from collections import Counter, defaultdict
from types import SimpleNamespace

from flhstream._streams.group import events
from flhstream._streams.group.life import ShardLife, play_shard
from flhstream._streams.job.event_time import END, NO_TIME
from flhstream._streams.job.models import initial_models
from flhstream._streams.job.outputs import FIELDS, PREDICTIONS, Aside, Tally
from flhstream._streams.job.reading import Reader
from flhstream._streams.job.settings import Job
from flhstream._streams.key.arrivals import Arrivals
from flhstream._streams.key.bounded import play_key
from flhstream._streams.key.life import FLUSH, Life
from flhstream._streams.state.cells import Cells
from tests.integrations.keyed_rows import FEATURES

from .engine import Bag, Value

NAMES = events.KeyNames()


def job_of(features=FEATURES, target="y", **settings):
    return Job(features, target, "time", **{"share": True, "output_n_rows": True, **settings})


class Outputs(SimpleNamespace):
    """A list of (key, value) for each."""

    def __init__(self):
        super().__init__(**{tag: [] for tag in FIELDS})

    def add(self, job, key, output):
        if type(output) is Aside:
            getattr(self, output.tag).append((key, output.value))
        else:
            each = output.each(job.prediction_type, job.targets)
            getattr(self, PREDICTIONS).extend((key, prediction) for prediction in each)


class Stream:
    """Times are in seconds. A shard's timer fires as soon as no key has an earlier one."""

    def __init__(self, job, models=(), is_forgetful=False):
        """If it `is_forgetful`, every call opens its key or shard afresh from the cells."""
        self.job, self.is_forgetful, self.tally, self.out = job, is_forgetful, Tally(), Outputs()
        self.cells = defaultdict(lambda: Cells(Bag(), Value(), Bag(), Bag()))
        self.lives, self.timers, self.watermark = {}, {}, NO_TIME
        self.start_from(models)

    def start_from(self, models):
        for key, data in (pair for each in models for pair in initial_models(each, None)):
            self._call((Life, key), lambda life, data=data: life.start_from(data), NO_TIME)
        return self

    def restart(self, job=None):
        """All that is not in the cells is lost, and without sharing so are the shards."""
        self.job, self.lives = job or self.job, {}
        if not self.job.shares:
            self.timers = {at: time for at, time in self.timers.items() if at[0][0] is Life}
            for place in [place for place in self.cells if place[0] is ShardLife]:
                del self.cells[place]
        return self

    def play(self, *steps, lag=0):
        """A list is pairs that arrive, stamped `lag` after their times. A number is a watermark."""
        for step in steps:
            if not isinstance(step, list):
                self.watermark = round(step * 1e6)
            for key, record in step if isinstance(step, list) else ():
                self._send(key, record, round((record["time"] + lag) * 1e6))
            self._fire()
        return self

    def end(self):
        self.watermark = END
        self._fire()
        return self.out

    def shard(self, name="0:"):
        return self._life((ShardLife, name)).open_model().shard

    def _send(self, key, record, stamp):
        reader = Reader(self.job, self.job.waits)
        try:
            rows = [reader.pack(record, stamp)], [stamp], None, reader.group_of(record)
        except ValueError as error:
            self.out.add(self.job, key, self.tally.failed(record, error))
        else:
            self._call((Life, key), lambda life: life.receive(*rows), stamp)

    def _fire(self):
        def order(timer):
            ((kind, _), name), time = timer
            return time, (kind is Life) != (time == END), name != FLUSH

        while self.timers and (first := min(self.timers.items(), key=order))[1] <= self.watermark:
            (place, name), time = first
            del self.timers[place, name]
            self._call(place, lambda life, n=name, t=time: getattr(life, f"on_{n}")(t), time)

    def _life(self, place):
        if self.is_forgetful or place not in self.lives:
            kind, key = place
            names = [NAMES] * (kind is ShardLife)
            self.lives[place] = kind(self.job, key, self.cells[place], self.tally, *names)
        return self.lives[place]

    def _call(self, place, method, stamp):
        outputs = method(life := self._life(place))
        while life.timers:
            name, time = life.timers.popitem()
            self.timers[place, name] = time
            if time == NO_TIME:
                del self.timers[place, name]
        if place[0] is Life and self.job.shares:
            outputs = events.sent_on(self.job, NAMES, life.key, life.group, outputs)
        for out in outputs:
            if type(out) is events.Parcel:
                own = stamp if out.stamp is None else out.stamp
                self._call(
                    (ShardLife, out.shard), lambda s, p=out, t=own: s.receive(p.data, t), own
                )
            else:
                self.out.add(self.job, *((life.key, out) if place[0] is Life else out))


def bounded(job, elements, models=()):
    """The outputs for a bounded input, with the `counters`."""
    reader, tally, out = Reader(job, True), Tally(), Outputs()
    rows, saved, parcels = defaultdict(list), defaultdict(list), defaultdict(list)
    groups = defaultdict(list)
    for key, record in elements:
        rows[key].append(packed := reader.pack(record, NO_TIME))
        if (group := reader.group_of(record)) is not None:
            groups[key].append((packed, group))
    for key, data in (pair for each in models for pair in initial_models(each, None)):
        saved[key].append(data)
    for key in rows | saved:
        parts, (_, named) = [Arrivals(rows[key])], min(groups[key], default=(b"", None))
        group, outputs = play_key(job, key, parts * bool(rows[key]), saved[key], tally, named)
        for output in events.sent_on(job, NAMES, key, group, outputs) if job.shares else outputs:
            if type(output) is events.Parcel:
                parcels[output.shard].append(output.data)
            else:
                out.add(job, key, output)
    for name, own in parcels.items():
        for key, output in play_shard(job, name, own, tally, NAMES):
            out.add(job, key, output)
    out.counters = Counter(tally)
    return out
