"""Kafka to Kafka across a killed TaskManager, and across a savepoint."""

import copy
import json
import re
import runpy
import subprocess
import time
from collections import Counter

import confluent_kafka
import numpy as np
from confluent_kafka.admin import AdminClient, NewTopic
from flhstream.integrations.flink import predict_and_learn

from flhstream import Keyed, Regressor
from tests.integrations.keyed_rows import FEATURES, by_time, locally, rows
from tests.stream_life.two_steps import bounded, job_of

from .servers import HOME, JARS, ROOT, wait_for

EXAMPLE = ROOT / "docs/examples/flink_kafka.py"
SHOPS = [f"shop {k}" for k in range(8)]
PARTITIONS = 0, 1


def connector():
    return next(JARS.glob("flink-sql-connector-kafka-*.jar"))


class Topic:
    def __init__(self, kafka, name):
        self.name, self._rows, self._sent = name, [], 0
        settings = {"bootstrap.servers": kafka.address, "log_level": 0}
        (admin := AdminClient(settings)).create_topics([NewTopic(name, 2)])[name].result()
        del admin
        self._producer = confluent_kafka.Producer(settings)
        reading = {
            "group.id": name,
            "isolation.level": "read_committed",
            "enable.auto.commit": False,
        }
        self._consumer = confluent_kafka.Consumer(settings | reading)
        self._consumer.assign([confluent_kafka.TopicPartition(name, k, 0) for k in PARTITIONS])

    def send(self, records, timestamp=lambda record: 0):
        """0 is the present."""
        for record in records:
            self._sent += 1
            text = record if isinstance(record, str) else json.dumps(record)
            self._producer.produce(
                self.name, text, partition=self._sent % 2, timestamp=timestamp(record)
            )
        assert self._producer.flush(30) == 0

    def committed(self):
        while messages := self._consumer.consume(1000, 0.2):
            self._rows += [json.loads(message.value()) for message in messages]
        return self._rows

    def await_rows(self, count):
        try:
            wait_for(lambda: len(self.committed()) >= count, f"{count} rows in {self.name}")
        except TimeoutError as error:
            error.add_note(f"It has {len(self._rows)}.")
            raise


def metric(cluster, job, name):
    path = f"{cluster.learner(job)}/subtasks/metrics"
    found = [each["id"] for each in cluster.ask(path) if each["id"].endswith(f".flhstream.{name}")]
    return sum(each["sum"] for each in cluster.ask(f"{path}?get={','.join(found)}")) if found else 0


def test_the_example_survives_a_kill_with_labels_pending(cluster, kafka):
    names = "requests", "labels", "predictions", "joined", "errors"
    requests, labels, predictions, joined, errors = (Topic(kafka, name) for name in names)
    sizes = np.random.default_rng(0).uniform(1, 9, 1208).tolist()
    asked = [
        {"shop": SHOPS[i % 8], "id": i, "size": size, "carrier": ("van", "bike", "van")[i % 3]}
        for i, size in enumerate(sizes)
    ]
    answers = [
        {"shop": r["shop"], "id": r["id"], "minutes": 2 * r["size"] + 9 * (r["carrier"] == "van")}
        for r in asked
    ]
    command = [HOME / "bin/flink", "run", "-d", "-p", "2", "-py", EXAMPLE, "--jarfile", connector()]
    submitted = subprocess.run([*command, kafka.address], capture_output=True, text=True)
    assert submitted.returncode == 0, submitted.stdout + submitted.stderr
    job = re.search(r"JobID (\w+)", submitted.stdout)[1]

    requests.send([*asked[:600], "{not json"]), labels.send(answers[:300])
    predictions.await_rows(600), joined.await_rows(300)
    wait_for(lambda: metric(cluster, job, "joined") == 300, "the counter")
    # 300 requests are pending in a checkpoint. These rows are under way at the kill.
    cluster.await_checkpoint(job)
    requests.send(asked[600:900]), labels.send(answers[300:450])
    cluster.kill_a_worker_of(job)
    requests.send(asked[900:1200]), labels.send(answers[450:1200] + answers[:5])
    predictions.await_rows(1200), joined.await_rows(1200)
    requests.send(asked[1200:])  # their predictions say how many rows each shop has learned
    predictions.await_rows(1208), errors.await_rows(6)
    cluster.await_checkpoint(job)

    assert cluster.checkpoints(job)["restored"] >= 1
    served = {int(row["row_id"]): row for row in predictions.committed()}
    assert sorted(served) == list(range(len(predictions.committed()))) == list(range(1208))
    assert sorted(joined.committed(), key=lambda row: int(row["row_id"])) == [
        served[i] | {"actual": answers[i]["minutes"]} for i in range(1200)
    ]
    assert [served[i]["n_rows"] for i in range(1200, 1208)] == [150] * 8
    assert max(abs(served[i]["predicted"] - answers[i]["minutes"]) for i in range(1200, 1208)) < 1.5
    assert Counter("duplicate" in row["reason"] for row in errors.committed()) == {
        True: 5,
        False: 1,
    }


def forecasting(cluster, kafka, readings, forecasts, parallelism, settings, **options):
    """Submits a job from one topic to the other, and returns its id."""
    example = runpy.run_path(str(EXAMPLE))
    environment = cluster.environment(
        **{"state.backend.type": "rocksdb", "execution.checkpointing.interval": 1000} | settings
    )
    environment.add_jars(connector().as_uri())
    # The source keeps one task for each partition, since an idle one would hold the watermark.
    environment.set_parallelism(2)
    records = example["read"](environment, kafka.address, readings.name, options.pop("idle", 60))
    predictions = predict_and_learn(
        records, FEATURES, "y", "time", key="shop", **options
    ).predictions
    example["write"](predictions.set_parallelism(parallelism), kafka.address, forecasts.name)
    return str(environment.execute_async().get_job_id())


def send(topic, elements):
    """Out of order, within the watermark's five seconds."""
    jitter = np.random.default_rng(0).uniform(0, 24, len(elements))
    order = np.argsort(np.arange(len(elements)) + jitter)
    records = [{"shop": elements[i][0], **elements[i][1]} for i in order]
    topic.send(records, lambda record: 1000 * record["time"])


def assert_ends_as_local(cluster, job, readings, forecasts, elements, build=lambda: Regressor(2)):
    readings.send([{}, {}], lambda _: 1_700_009_999_000)  # these move the watermark past all rows
    forecasts.await_rows(len(elements))
    cluster.await_checkpoint(job)
    found = forecasts.committed()
    assert len(found) == len(elements)
    assert {(row["shop"], row["time"]): row["predicted"] for row in found} == locally(
        elements, build
    )


def test_a_kill_and_then_a_savepoint_at_another_parallelism_are_exact(cluster, kafka):
    readings, forecasts = topics = Topic(kafka, "readings"), Topic(kafka, "forecasts")
    elements = rows(700, keys=SHOPS, start=1_700_000_000)
    job = forecasting(cluster, kafka, *topics, 2, {})
    send(readings, elements[:2000]), forecasts.await_rows(1800), send(readings, elements[2000:3000])
    cluster.kill_a_worker_of(job)
    send(readings, elements[3000:4000]), forecasts.await_rows(3800)
    assert cluster.checkpoints(job)["restored"] >= 1
    savepoint = cluster.stop_with_savepoint(job)
    assert len(forecasts.committed()) < 4000  # so some rows wait in the savepoint

    job = forecasting(cluster, kafka, *topics, 3, {"execution.state-recovery.path": savepoint})
    send(readings, elements[4000:])
    assert_ends_as_local(cluster, job, *topics, elements)
    assert cluster.ask(cluster.learner(job))["parallelism"] == 3


def test_sharing_is_turned_on_for_a_running_job_and_survives_a_kill(cluster, kafka):
    readings, forecasts = topics = Topic(kafka, "panel"), Topic(kafka, "shared-forecasts")
    elements = rows(500, keys=SHOPS, start=1_700_000_000)
    job = forecasting(cluster, kafka, *topics, 2, {})
    send(readings, elements[:800]), forecasts.await_rows(700)
    savepoint = cluster.stop_with_savepoint(job)
    alone = {(row["shop"], row["time"]) for row in forecasts.committed()}

    settings = {"execution.state-recovery.path": savepoint}
    job = forecasting(cluster, kafka, *topics, 2, settings, share=True)
    send(readings, elements[800:2400]), forecasts.await_rows(2200)
    send(readings, elements[2400:3200])
    cluster.kill_a_worker_of(job)
    send(readings, elements[3200:])
    readings.send([{}, {}], lambda _: 1_700_009_999_000)
    forecasts.await_rows(len(elements))
    cluster.await_checkpoint(job)
    assert cluster.checkpoints(job)["restored"] >= 1

    before = [e for e in elements if (e[0], e[1]["time"]) in alone]
    after = [e for e in elements if (e[0], e[1]["time"]) not in alone]
    # The same job without a failure, to the last bit. Other tests hold that to the library.
    first = bounded(job_of(share=False, output_models=True), before)
    expected = by_time(first.predictions + bounded(job_of(), after, first.models).predictions)
    found = forecasts.committed()
    assert len(found) == len(elements)
    assert {(r["shop"], r["time"]): r["predicted"] for r in found} == expected != locally(elements)


def test_a_savepoint_has_the_timers_of_the_bundle_that_it_ends(cluster, kafka):
    """PyFlink alone leaves them out if no watermark came. No later row sets them again here."""
    readings, _ = topics = Topic(kafka, "few-readings"), Topic(kafka, "few-forecasts")
    elements = rows(10, keys=SHOPS, start=1_700_000_000)
    one_bundle = {
        "execution.checkpointing.interval": "1 h",
        "execution.checkpointing.min-pause": "1 h",
        "pipeline.auto-watermark-interval": 0,
        "python.fn-execution.bundle.time": 3_600_000,
    }
    send(readings, elements)
    received, resuming = 0, {}
    for _ in range(5):  # a job may be stopped before it has read them all
        job = forecasting(cluster, kafka, *topics, 3, one_bundle | resuming)
        resuming = {"execution.state-recovery.path": cluster.stop_with_savepoint(job)}
        if (received := received + cluster.rows_received(job)) == 80:
            break
    assert received == 80

    job = forecasting(cluster, kafka, *topics, 2, resuming)
    assert_ends_as_local(cluster, job, *topics, elements)


def test_a_source_that_goes_idle_does_not_end_a_job_with_initial_models(cluster, kafka):
    readings, forecasts = topics = Topic(kafka, "idle-readings"), Topic(kafka, "idle-forecasts")
    elements, trained = rows(40, keys=SHOPS, start=1_700_000_000), Keyed(Regressor(2))
    for shop in SHOPS:
        trained.run([shop] * 3, [[1, 2], [2, 1], [0, 1]], [3, 4, 5])
    job = forecasting(cluster, kafka, *topics, 2, {}, initial_models=trained, idle=2)
    send(readings, elements[:160]), forecasts.await_rows(80)
    time.sleep(8)
    send(readings, elements[160:])
    assert_ends_as_local(cluster, job, *topics, elements, lambda: copy.copy(trained[SHOPS[0]]))
