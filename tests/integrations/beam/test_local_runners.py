import pytest

from tests.integrations.cases import PANEL
from tests.integrations.keyed_rows import by_time, shared_locally, shuffled

from .cases import RunnerCases
from .harness import BATCH, STREAMING


class TestLocalRunners(RunnerCases):
    @pytest.fixture
    def batch(self):
        return BATCH

    @pytest.fixture
    def streaming(self):
        return STREAMING

    def test_keys_share_as_in_the_library(self, run):
        """These timers do not hold the second step's watermark, so it must not jump."""
        out = run(shuffled(PANEL), *(t + 0.5 for t in range(20)), share=True)
        assert by_time(out.predictions) == pytest.approx(shared_locally(PANEL))
