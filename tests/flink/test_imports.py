"""A worker unpickles its operators on several threads at once."""

import subprocess
import sys

PROGRAM = """
import importlib, sys
from concurrent.futures import ThreadPoolExecutor

names = [f"flhstream.integrations.flink.{name}" for name in sys.argv[1:]]
with ThreadPoolExecutor(len(names)) as pool:
    list(pool.map(importlib.import_module, names))
"""


def test_threads_can_import_the_modules_that_pickles_name():
    command = [sys.executable, "-c", PROGRAM, "_function", "_types"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
