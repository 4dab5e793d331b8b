#!/usr/bin/env bash
# Run sequences of calls and of records on a checked build. Usage: tools/test_memory.sh PYTHON FOLDER
# SEQUENCES is how many to try, and RUNTIME the sanitizer's library if it is not the compiler's own.
set -euo pipefail
python=$1 root=$PWD work=$2
cd "$work"  # so that the checkout's own build is not imported
# The sanitizer must find the C++ library at its start, to follow exceptions in other packages.
export LD_PRELOAD="${RUNTIME:-$(cc -print-file-name=libasan.so)} libstdc++.so.6"
export PYTHONPATH=$work/site:$root PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0
"$python" -c "import flhstream, sys; sys.exit(not flhstream.__file__.startswith('$work/site'))"
# A failed bounds check in code without the GIL can only be reported as an unraisable exception.
"$python" -m pytest -q -s --import-mode=importlib -p no:cacheprovider \
    -W error::pytest.PytestUnraisableExceptionWarning \
    "$root"/tests/test_{calls,paths,columns}.py
