"""What one shard of a job that shares can take: its step alone, on FnApiRunner.

python -m benchmarks.beam_shard
"""

import logging

import apache_beam as beam
from flhstream.integrations.beam._dofn import ShardsInArrivalOrder, ShardsWithTimers

from benchmarks.beam_throughput import ELEMENTS, FEATURES, Idle, pairs, seconds
from benchmarks.report import print_table
from flhstream._streams.group.events import KeyNames, sent_on
from flhstream._streams.group.shard import Shard
from flhstream._streams.job.outputs import Tally
from flhstream._streams.job.reading import Reader
from flhstream._streams.job.settings import Job
from flhstream._streams.key.arrivals import Arrivals
from flhstream._streams.key.model import KeyModel
from flhstream._streams.rows.compiled import time_of, unbundled

KEYS, ROWS, REPEATS = 10_000, 50_000, 3
PARCEL = tuple[str, bytes]


def parcels_of(job):
    """The first step's, one for each row. Each key has a row every ten seconds."""
    reader, models, parcels = Reader(job, True), {}, []
    for i, (key, record) in enumerate(pairs(ROWS, KEYS)):
        row = reader.pack(record | {"time": 1.7e9 + 10 * i / KEYS}, 0)
        model = models.get(key) or models.setdefault(key, KeyModel(job))
        outputs = model.play(Arrivals([row]), Tally(), False)
        parcels += (p.data for p in sent_on(job, KeyNames(), key, "", outputs, time_of(row)))
    return parcels


def main():
    logging.disable(logging.WARNING)
    table = []
    for order, dofn in ("arrival", ShardsInArrivalOrder), ("event_time", ShardsWithTimers):
        job = Job(FEATURES, "y", "time", order=order, share=True)
        parcels = parcels_of(job)
        for size in 1, 100:
            ELEMENTS[PARCEL] = [
                ("0:", b"".join(parcels[i : i + size])) for i in range(0, ROWS, size)
            ]
            own, idle = (
                min(seconds(PARCEL, lambda fn=fn: beam.ParDo(fn)) for _ in range(REPEATS))
                for fn in (dofn(job), Idle())
            )
            table.append([order, size, f"{ROWS / own:,.0f}", f"{idle / own:.2f}"])
    print_table(["Order", "Rows in an element", "Rows a second", "Share of idle"], table)
    (shard := Shard(job, KeyNames())).play(unbundled(b"".join(parcels)), Tally(), False)
    print(f"A shard of {KEYS:,} keys is saved in {len(shard.to_bytes('0:')) / 1e6:.1f} MB.")


if __name__ == "__main__":
    main()
