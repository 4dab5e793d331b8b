"""Build the sdist, and a manylinux wheel from it; install each cleanly and run the examples.

With --all, the sdist and a git URL are installed too, and the core is run beside the oldest NumPy
that it declares, and under each further interpreter that is named.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# Flink's needs a cluster, and `make test-flink` runs it.
EXAMPLES = sorted(path for path in ROOT.glob("docs/examples/*.py") if "flink" not in path.name)
CORE = """
import importlib.resources, sys, numpy, flhstream
from flhstream import paper, tv
assert importlib.resources.files("flhstream").joinpath("py.typed").is_file()
X = numpy.random.default_rng(0).normal(size=(500, 2))
model = flhstream.Regressor(2)
model.run(X.tolist(), X @ [1, 2])
assert abs(flhstream.from_bytes(model.to_bytes()).predict(["1", 1]) - 3) < 1e-3
assert flhstream.Keyed(flhstream.Classifier(2)).run(["a"] * 500, X, X[:, 0] > 9)[-1] < 0.1
assert flhstream.Tracker(2).run(X * 0 + 4, threads=2)[-1].tolist() == [4, 4]
assert abs(paper.flh_ftl(1).run([1, 1])[1] - 0.5) < 1e-9
assert flhstream.Classifier().run([{"a": "x", "day": "2024-03-01"}] * 9, ["no"] * 9)[-1] == "no"
assert tv.denoise([0, 4], budget=2).values.tolist() == [1, 3]
print("core: Python", sys.version.split()[0], "NumPy", numpy.__version__, flhstream.build_info())
"""


def run(*command, cwd=ROOT):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    result = subprocess.run(
        command, cwd=cwd, env={**os.environ, "PATH": path}, capture_output=True, text=True
    )
    if result.returncode:
        sys.exit(f"{command} failed:\n{result.stdout}{result.stderr}")
    return result.stdout


def check(*requirements, interpreter=sys.executable, examples=True):
    print("Installing", *requirements, flush=True)
    with tempfile.TemporaryDirectory() as folder:
        run(interpreter, "-m", "venv", folder)
        python = Path(folder, "bin/python")
        run(python, "-m", "pip", "install", *requirements, cwd=folder)
        print(run(python, "-c", CORE, cwd=folder), end="")
        for example in EXAMPLES if examples else ():
            first_line = run(python, shutil.copy(example, folder), cwd=folder).splitlines()[0]
            print(f"{example.name}: {first_line.strip()}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", nargs="*", metavar="PYTHON")
    interpreters = parser.parse_args().all
    built = ROOT / "dist"
    shutil.rmtree(built, ignore_errors=True)
    run(sys.executable, "-m", "build", "--outdir", built)
    (sdist,), (plain,) = built.glob("*.tar.gz"), built.glob("*.whl")
    run("auditwheel", "repair", "--wheel-dir", built, plain)
    plain.unlink()
    (wheel,) = built.glob("*manylinux*.whl")
    check(f"{wheel}[river,beam]")
    if interpreters is None:
        return
    check(f"{sdist}[river,beam]")
    check(f"git+{ROOT.as_uri()}", "river", "apache-beam")
    (numpy,) = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    check(wheel, re.sub(">=", "==", numpy), examples=False)
    for interpreter in interpreters:
        check(f"{sdist}[river,beam]", interpreter=interpreter)


if __name__ == "__main__":
    main()
