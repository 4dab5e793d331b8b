"""The shared cases on Prism. `make test-runners` builds it and names it in FLHSTREAM_PRISM."""

import os
import socket
import subprocess
import time

import pytest
from flhstream.integrations.beam import PredictAndLearn

from tests.integrations.beam.cases import RunnerCases, assert_in_their_own_windows
from tests.integrations.beam.harness import play, script
from tests.integrations.cases import ROWS
from tests.integrations.keyed_rows import FEATURES, rows, shuffled


@pytest.fixture(scope="module")
def prism():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [os.environ["FLHSTREAM_PRISM"], f"-job_port={port}", "-serve_http=false"]
    with subprocess.Popen([*command, "-log_level=error"]) as server:
        for _ in range(100):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield [
            "--runner=PortableRunner",
            f"--job_endpoint=127.0.0.1:{port}",
            "--environment_type=LOOPBACK",
        ]
        server.terminate()


class TestPrism(RunnerCases):
    @pytest.fixture
    def batch(self, prism):
        return prism

    @pytest.fixture
    def streaming(self, prism):
        return [*prism, "--streaming"]

    # BundleBasedDirectRunner cannot run these two: its timers neither hold the watermark nor
    # keep their metrics.
    @pytest.mark.parametrize("share", [False, True], ids=["alone", "sharing"])
    def test_streamed_predictions_survive_a_downstream_window(self, streaming, share):
        source = script(shuffled(ROWS[:50]), 22, shuffled(ROWS[50:]), 44)
        transform = PredictAndLearn(FEATURES, "y", "time", share=share)
        assert_in_their_own_windows(streaming, lambda p: (source(p) | transform).predictions)

    def test_metrics_count_every_row_of_a_stream(self, streaming):
        out = play(
            streaming, script(rows(5), 50, rows(2), [("k", {"time": 60, "y": "x"})]), expiry=99
        )
        assert out.counters() == {"predicted": 5, "late": 2, "errors": 1, "expired": 1}

    def test_the_end_of_a_stream_is_no_expiry_and_ends_the_flushes(self, streaming):
        source = script(rows(5), stamp=lambda record: record["time"])
        out = play(streaming, source, output_models=True, allowed_lateness=9e10)
        assert out.counters() == {"predicted": 5}
