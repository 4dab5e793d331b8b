#!/usr/bin/env bash
# Fuzz the loader on a build with AddressSanitizer and UBSan. Needs clang and its runtime.
# Usage: tools/fuzz.sh PYTHON SECONDS
set -euo pipefail
python=$1 root=$PWD work=$PWD/build/fuzz
command -v clang >/dev/null || { echo "make fuzz needs clang and its runtime libraries" >&2; exit 1; }

# Built from an sdist, so that no object file of the ordinary build is reused.
rm -rf "$work/site" "$work/sdist"
"$python" -m build --sdist --outdir "$work/sdist" . >/dev/null
# Cython's own code adds 0 to a null pointer in a call without arguments, so that check is off.
CC=clang LDSHARED="clang -shared" \
    CFLAGS="-fsanitize=address,undefined,fuzzer-no-link -fno-sanitize=pointer-overflow -fno-sanitize-recover=all" \
    "$python" -m pip install -q --no-deps --no-cache-dir --target "$work/site" "$work"/sdist/*.tar.gz

cd "$work"
runtime=$("$python" -c "import atheris; print(atheris.path())")/asan_with_fuzzer.so
for simd in "" baseline; do
    FLHSTREAM_SIMD=$simd PYTHONPATH=$work/site:$root LD_PRELOAD=$runtime ASAN_OPTIONS=detect_leaks=0 \
        "$python" -m tests.fuzz_loader corpus -max_total_time=$(($2 / 2)) -max_len=20000 -verbosity=0 \
        -print_final_stats=1
done
