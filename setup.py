"""The compiled modules. Everything else is in pyproject.toml."""

import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("flhstream/_kernels")
# For tools/checked_build.sh: bounds checks, in the baseline kernels ("1") or in each build ("all").
IS_CHECKED = bool(os.environ.get("FLHSTREAM_CHECKED"))
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": IS_CHECKED,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": IS_CHECKED,
}


def extension(name: str, *flags: str) -> Extension:
    # The loops are vectors already, across experts; the compiler's own vectoriser only bloats them.
    tuning = ["-O3", "-g0", "-fno-math-errno", "-fno-tree-vectorize", "-fno-wrapv"]
    tuning += ["-O1", "-g1"] * IS_CHECKED
    return Extension(
        f"flhstream.{name}",
        [f"flhstream/{name.replace('.', '/')}.pyx"],
        include_dirs=[KERNELS.as_posix()],
        depends=[(KERNELS / "core/lanes.h").as_posix()],
        extra_compile_args=[] if sys.platform == "win32" else [*tuning, *flags],
    )


extensions = [extension(f"_kernels.{name}") for name in ("baseline", "cpu", "fused")]
extensions += [extension("_records.encoder"), extension("_streams.rows.compiled")]
# On macOS, ARCHFLAGS names the targets of a cross build.
target = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
if "x86_64" in target and "arm64" not in target and os.environ.get("FLHSTREAM_CHECKED") != "1":
    avx2, avx512 = ["-mavx2", "-mfma"], ["-mavx512f", "-mavx512dq", "-mavx512vl"]
    extensions += [extension("_kernels.avx2", *avx2), extension("_kernels.avx512", *avx2, *avx512)]

setup(
    ext_modules=cythonize(extensions, compiler_directives=DIRECTIVES, build_dir="build/cython"),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
