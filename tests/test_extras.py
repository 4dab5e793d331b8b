import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("module", "host", "extra"),
    [
        ("integrations.river", "river", "river"),
        ("integrations.beam", "apache_beam", "beam"),
        ("integrations.flink", "pyflink", "flink"),
        ("plot", "matplotlib", "plot"),
    ],
)
def test_importing_without_the_host_names_the_extra(module, host, extra):
    code = f"import sys; sys.modules[{host!r}] = None; import flhstream.{module}"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert f"flhstream[{extra}]" in result.stderr.splitlines()[-1]
