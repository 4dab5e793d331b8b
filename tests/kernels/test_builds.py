"""Choosing the instruction set, and the same answers from each."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import flhstream
from flhstream._kernels import BUILDS, cpu

TESTS = Path(__file__).parents[1]


def python(simd, *arguments):
    environment = {**os.environ, "FLHSTREAM_SIMD": simd}
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


def test_the_best_build_is_chosen_unless_forced():
    show = "import flhstream; print(flhstream.build_info()['simd'])"
    assert python("", "-c", show).stdout.strip() == cpu.builds()[-1]
    assert python("baseline", "-c", show).stdout.strip() == "baseline"
    assert "FLHSTREAM_SIMD is 'sse9'" in python("sse9", "-c", show).stderr


@pytest.mark.parametrize("build", BUILDS[:-1])
def test_the_other_builds_pass_the_reference_and_compatibility_tests(build):
    files = (
        "kernels/test_published.py",
        "kernels/test_self_tuning.py",
        "kernels/test_sharing.py",
        "test_compatibility.py",
    )
    result = python(build, "-m", "pytest", "-q", *(str(TESTS / name) for name in files))
    assert result.returncode == 0, result.stdout


def test_build_info():
    assert flhstream.build_info()["version"] == flhstream.__version__
