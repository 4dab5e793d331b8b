"""Every code block, docstring example and example job runs."""

import contextlib
import doctest
import io
import re
import subprocess
import sys
import textwrap
from importlib import import_module
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def print_with_line(*values):
    print(sys._getframe(1).f_lineno, " ".join(map(str, values)), sep="\0", end="\0")


@every_page
def test_code_blocks(page, tmp_path, monkeypatch):
    """A page's Python runs top to bottom, and a line prints just what its `# prints` says.

    Shell blocks are parsed, and the make targets and modules that they name must exist.
    """
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__", "print": print_with_line}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S):
        assert language in ("python", "sh", "text")
        if language == "python" and page.name == "flink.md":  # it needs a cluster
            assert (
                textwrap.indent(code, "    ") in (ROOT / "docs/examples/flink_kafka.py").read_text()
            )
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(code, page.name, "exec"), names)
            lines = [(int(n), t) for n, t in re.findall(r"(\d+)\0([^\0]*)\0", printed.getvalue())]
            for number, line in enumerate(code.splitlines(), 1):
                if "# prints " in line:  # of the last line so far that has printed
                    last = max(n for n, _ in lines if n <= number)
                    assert [t for n, t in lines if n == last] == line.split("# prints ")[1:]
        elif language == "sh":
            subprocess.run(["bash", "-n"], input=code, text=True, check=True)
            for target in re.findall(r"^make ([\w-]+)", code, re.M):
                assert f"\n{target}:" in (ROOT / "Makefile").read_text()
            for module in re.findall(r"-m (benchmarks\.\w+)", code):
                assert (ROOT / f"{module.replace('.', '/')}.py").exists()


@every_page
def test_links(page):
    for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("name", ["", ".paper", ".tv", ".integrations.river"])
def test_docstrings(name):
    failed, attempted = doctest.testmod(import_module(f"flhstream{name}"))
    assert attempted > 0 == failed


@pytest.mark.parametrize(
    "name",
    [
        "",
        ".paper",
        ".experts",
        ".losses",
        ".tv",
        ".plot",
        ".integrations.river",
        ".integrations.beam",
    ],
)
def test_the_api_page_has_every_public_name(name):
    page = (ROOT / "docs/api.md").read_text()
    public = import_module(f"flhstream{name}").__all__
    assert [word for word in public if not re.search(rf"[`.]{word}\b", page)] == []


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("river_loop", ["MAE 0.18", "held 9"]),
        ("beam_batch", ["+9 sold per degree", "+2 sold per degree", "-6 sold per degree"]),
        ("beam_streaming", ["late: minute 3", "'temp' is 'warm'", "minute 47: expect 70"]),
    ],
)
def test_examples(script, expected):
    command = [sys.executable, ROOT / f"docs/examples/{script}.py"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert [text for text in expected if text not in printed] == []


def test_the_yaml_example():
    path = ROOT / "docs/examples/beam_pipeline.yaml"
    command = [sys.executable, "-m", "apache_beam.yaml.main", f"--yaml_pipeline_file={path}"]
    done = subprocess.run([*command, "--runner=FnApiRunner"], capture_output=True, text=True)
    logged = [line for line in done.stderr.splitlines() if '{"shop": ' in line]
    assert (done.returncode, len(logged)) == (0, 5)
    assert sum('"n_rows": ' in line for line in logged) == 4
    assert sum("'day' is 'soon'" in line for line in logged) == 1
