import pytest

from .cases import RunnerCases
from .harness import BATCH, STREAMING


class TestLocalRunners(RunnerCases):
    @pytest.fixture
    def batch(self):
        return BATCH

    @pytest.fixture
    def streaming(self):
        return STREAMING
