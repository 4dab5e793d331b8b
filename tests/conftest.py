import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")

pytest.register_assert_rewrite(
    "tests.integrations.cases", "tests.integrations.keyed_rows", "tests.integrations.beam.cases"
)
