"""What the engines' adapters keep a key's life in."""

from flhstream._streams.job.settings import Job
from flhstream._streams.key.life import Life
from flhstream._streams.state import cache, log
from tests.integrations.keyed_rows import FEATURES, rows, shuffled

from .engine import Engine


class LoggedEngine(Engine):
    """Its state is one list."""

    def __init__(self, job):
        self.saved, self.longest = [], 0
        super().__init__(job)

    def restart(self):
        self.log = log.Log(self.saved)
        self.life = Life(self.job, "k", self.log.cells, self.tally)

    def _take(self, outputs):
        if self.log.is_long():
            self.life.take_snapshot()
        restarts, changes = self.log.take_changes()
        self.saved = [*([] if restarts else self.saved), *[changes] * bool(changes)]
        self.longest = max(self.longest, len(self.saved))
        super()._take(outputs)


def test_a_log_holds_what_the_cells_do_and_stays_short(monkeypatch):
    monkeypatch.setattr(log, "SPARE_CHANGES", 50)
    records = [r if r["time"] < 300 else {**r, "y": None} for _, r in rows(2000)]
    plain, logged = (
        kind(Job(FEATURES, "y", "time", expiry=999)) for kind in (Engine, LoggedEngine)
    )
    for start in range(0, 2000, 100):
        for engine in plain, logged:
            engine.send(*shuffled(records[start : start + 100])).advance(start + 10).restart()
    assert logged.advance().outputs == plain.advance().outputs
    assert (len(plain["predictions"]), logged.saved) == (2000, [])
    assert logged.longest < 1000


def test_keys_that_come_round_in_turn_keep_most_of_a_full_cache():
    kept, hits = cache.Cache(90), 0
    for key in [*range(100)] * 10:
        hits += kept.take(key) is not None
        kept.put(key, "model", 1)
    assert 700 < hits <= 9 * 90
