"""Random rows, labels, watermarks, retries and restarts, against a plain model of the rules."""

from collections import Counter

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import flhstream
from flhstream._streams.job.reading import Reader
from flhstream._streams.job.settings import Job
from flhstream._streams.rows.compiled import sort_by_time
from flhstream._streams.state import cells

from .engine import Engine

NUMBERS = st.sampled_from([-1.0, 0.25, 0.5])
FAILS = st.sampled_from([False, False, False, True])


def new_model():
    """Its predictions depend on each row and on their order, and not on their times."""
    loss = flhstream.losses.Squared(1, 1, 1)
    return flhstream.FLH(flhstream.experts.Newton(), loss, 0.5, "aflh")


@pytest.fixture(autouse=True)
def short_journal(monkeypatch):
    monkeypatch.setattr(cells, "_MOST_JOURNAL_ROWS", 6)


class Machine(RuleBasedStateMachine):
    def begin(self, **more):
        job = Job(["x"], "y", "t", model=new_model(), row_id="id", output_models=True, **more)
        self.engine, self.expected, self.now = Engine(job), Counter(), 0
        self.forget()

    @rule()
    def restart(self):
        self.engine.restart()

    @invariant()
    def outputs_are_as_expected(self):
        found = Counter()
        for tag, value in self.engine.outputs:
            if tag in ("predictions", "joined"):
                found[tag, int(value.row_id), value.predicted, value.actual] += 1
            elif tag == "models":
                found[tag, flhstream.from_bytes(value).to_bytes()] += 1
            else:
                found[tag, int((value.record if tag == "errors" else value)["id"])] += 1
        assert found == self.expected

    def expect(self, *output):
        self.expected[output] += 1

    def teardown(self):
        if hasattr(self, "engine"):
            self.end()
            self.engine.advance()
            self.outputs_are_as_expected()
            assert not any(self.engine.cells) and not self.engine.timers


class RowsWithLabels(Machine):
    @initialize(
        order=st.sampled_from(["event_time", "arrival"]),
        lateness=st.sampled_from([0, 3]),
        expiry=st.sampled_from([None, 9]),
    )
    def start(self, order, lateness, expiry):
        self.order, self.lateness, self.expiry = order, lateness, expiry
        self.begin(order=order, allowed_lateness=lateness, expiry=expiry)

    def forget(self):
        self.model, self.learned, self.waiting = new_model(), [], []
        self.mark = self.seen = self.released = self.last_due = self.suspect = None

    @precondition(lambda self: len(self.waiting) < 60)
    @rule(
        ahead=st.integers(-2, 0) | st.integers(-4, 12),
        stamp=st.sampled_from([0, 2, 5]),
        x=NUMBERS,
        y=NUMBERS | st.none(),
        row_id=st.integers(0, 2),
        copies=st.sampled_from([1, 1, 2]),
        fails=FAILS,
    )
    def row(self, ahead, stamp, x, y, row_id, copies, fails):
        time = self.now + ahead + 100
        record, due = {"t": time, "x": x, "y": y, "id": row_id}, time + stamp + self.lateness
        for _ in range(copies):
            self.engine.send(record, stamp=time + stamp, fails_first=fails)
            self.last_due = max(due, self.last_due or due)
            if self.order == "arrival":
                self.play([record])
            elif self.mark and (time, due) <= (self.mark, self.released):
                self.expect("late", row_id)
            else:
                self.waiting.append((due, record))
            self.pass_time()

    @precondition(lambda self: self.mark)
    @rule(stamp=st.sampled_from([0, 2, 30]), x=NUMBERS)
    def row_of_the_last_time_learned(self, stamp, x):
        self.row(self.mark - self.now - 100, stamp, x, 0.5, 0, 1, False)

    @rule(step=st.integers(1, 12))
    def watermark(self, step):
        self.now += step
        self.engine.advance(self.now + 100 - 0.5)
        self.pass_time()

    def pass_time(self, watermark=None):
        watermark = watermark or (self.now + 100 if self.now else 0)
        while (due := min((due for due, _ in self.waiting), default=watermark)) < watermark:
            last = max(record["t"] for own, record in self.waiting if own == due)
            ripe = [record for _, record in self.waiting if record["t"] <= last]
            self.waiting = [pair for pair in self.waiting if pair[1]["t"] > last]
            for time in sorted({record["t"] for record in ripe}):
                self.play(self.in_their_own_order([r for r in ripe if r["t"] == time]))
            self.released = max(due, self.released or due) if self.mark else None
        if self.expiry and self.last_due and self.last_due + self.expiry < watermark:
            self.expect("models", self.model.to_bytes())
            self.forget()

    def in_their_own_order(self, records):
        """Of rows with one time. test_life.py shows that it is a fair one."""
        reader = Reader(self.engine.job, True)
        by_bytes = {reader.pack(record, 0): record for record in records}
        sort_by_time(packed := [reader.pack(record, 0) for record in records])
        return [by_bytes[data] for data in packed]

    def play(self, records):
        time, suspect, self.suspect = records[0]["t"], self.suspect, None
        idle_since = suspect[0] if suspect else self.seen
        if self.expiry and idle_since and time - idle_since > self.expiry:
            if self.order == "arrival" and not suspect:  # one clock may be fast
                self.suspect = idle_since, records[0]
            else:
                self.expect("models", self.model.to_bytes())
                self.model, self.mark, self.seen = new_model(), None, None
                if suspect and suspect[1]["y"] is not None:
                    self.model.update([suspect[1]["x"]], suspect[1]["y"])
                    self.mark = self.seen = suspect[1]["t"]
        guesses = [self.model.predict([record["x"]]) for record in records]
        for record, guess in zip(records, guesses, strict=True):
            if record in self.learned:
                self.expect("errors", record["id"])
                continue
            self.expect("predictions", record["id"], guess, record["y"])
            self.seen = max(time, self.seen or time)
            if record["y"] is not None:
                self.model.update([record["x"]], record["y"])
                self.learned.append(record)
                self.mark = max(time, self.mark or time)

    def end(self):
        self.pass_time(10**6)
        if self.last_due:
            self.expect("models", self.model.to_bytes())


class LabelsThatComeLater(Machine):
    WAIT = 20

    @initialize()
    def start(self):
        self.begin(label_wait=self.WAIT)

    def forget(self):
        self.model, self.requests, self.labels = new_model(), {}, {}
        self.over = {}  # by id: its request's time, and what became of it
        self.has_rows = self.labels_have_features = False

    def send(self, record, fails):
        self.engine.send(record, stamp=record["t"], fails_first=fails)
        self.has_rows = True

    def fates(self, row_id, time):
        """An id may come round again once label_wait has passed."""
        over = self.over.get(row_id, {})
        return {fate for fate, own in over.items() if abs(own - time) <= self.WAIT}

    def end_request(self, row_id, fate):
        self.over.setdefault(row_id, {})[fate] = self.requests.pop(row_id)[0]

    @rule(
        ahead=st.integers(0, 25),
        x=NUMBERS,
        y=st.none() | st.none() | NUMBERS,
        number=st.sampled_from([*range(5), -100]),
        fails=FAILS,
    )
    def request(self, ahead, x, y, number, fails):
        """With a label too it is a whole row, or else a label that repeats the feature."""
        time, row_id = self.now + ahead, self.now + number
        self.send({"t": time, "x": x, "y": y, "id": row_id}, fails)
        fates, pending = self.fates(row_id, time), self.requests.get(row_id)
        if y is not None and (pending or fates or self.labels_have_features):
            self.take_label(row_id, time, y, x)
        elif fates - {"whole"} or (pending and abs(pending[0] - time) <= self.WAIT):
            self.expect("errors", row_id)
        elif fates:
            self.expect("predictions", row_id, self.model.predict([x]), None)
            self.over[row_id]["done"], self.labels_have_features = time, True
        else:
            if pending:
                self.end_request(row_id, "expired")
            self.answer(row_id, time, x, y)

    def answer(self, row_id, time, x, y):
        self.requests[row_id] = time, x, self.model.predict([x])
        self.expect("predictions", row_id, self.model.predict([x]), y)
        if y is not None:
            self.model.update([x], y)
            self.end_request(row_id, "whole")
        if row_id in self.labels:
            self.join(row_id, *self.labels.pop(row_id))

    @rule(
        ahead=st.integers(0, 25), y=NUMBERS, number=st.sampled_from([*range(5), -100]), fails=FAILS
    )
    def label(self, ahead, y, number, fails):
        time, row_id = self.now + ahead, self.now + number
        self.send({"t": time, "y": y, "id": row_id}, fails)
        self.take_label(row_id, time, y, None)

    def take_label(self, row_id, time, y, x):
        held = self.labels.get(row_id)
        if row_id in self.requests:
            self.join(row_id, time, y, x)
        elif self.fates(row_id, time) or (held and abs(held[0] - time) <= self.WAIT):
            self.expect("errors", row_id)
        else:
            if held:
                self.drop_label(row_id)
            self.labels[row_id] = time, y, x

    def join(self, row_id, time, y, own_x):
        if row_id not in self.requests or abs(time - self.requests[row_id][0]) > self.WAIT:
            self.expect("errors", row_id)
            return
        _, x, served = self.requests[row_id]
        self.model.update([x], y)
        self.end_request(row_id, "done")
        self.labels_have_features |= own_x is not None
        self.expect("joined", row_id, served, y)

    def drop_label(self, row_id):
        time, y, x = self.labels.pop(row_id)
        if x is None:
            self.expect("errors", row_id)
        else:
            self.answer(row_id, time, x, y)

    @rule()
    def long_pause(self):
        self.now += 100
        self.engine.advance(self.now - 1)
        self.drop_labels()
        for row_id in list(self.requests):
            self.end_request(row_id, "expired")

    def drop_labels(self):
        for row_id in list(self.labels):
            self.drop_label(row_id)

    def end(self):
        self.drop_labels()
        if self.has_rows:
            self.expect("models", self.model.to_bytes())


TestRowsWithLabels = RowsWithLabels.TestCase
TestLabelsThatComeLater = LabelsThatComeLater.TestCase
for case in TestRowsWithLabels, TestLabelsThatComeLater:
    case.settings = settings(max_examples=120, stateful_step_count=40)
