#!/usr/bin/env bash
# Try long sequences of public calls, and fuzz the loader, on a build with AddressSanitizer, UBSan
# and bounds checks. Needs clang and its runtime.
# Usage: tools/fuzz.sh PYTHON SECONDS
set -euo pipefail
python=$1 root=$PWD work=$PWD/build/fuzz
command -v clang >/dev/null || { echo "make fuzz needs clang and its runtime libraries" >&2; exit 1; }

# Cython's own code adds 0 to a null pointer in a call without arguments, so that check is off.
CC=clang LDSHARED="clang -shared" \
    CFLAGS="-fsanitize=undefined,fuzzer-no-link -fno-sanitize=pointer-overflow -fno-sanitize-recover=all" \
    tools/checked_build.sh "$python" "$work" all

runtime=$("$python" -c "import atheris; print(atheris.path())")/asan_with_fuzzer.so
for simd in "" baseline; do
    export FLHSTREAM_SIMD=$simd
    RUNTIME=$runtime SEQUENCES=$((5 * $2)) tools/test_memory.sh "$python" "$work"
    (
        cd "$work"
        PYTHONPATH=$work/site:$root LD_PRELOAD=$runtime ASAN_OPTIONS=detect_leaks=0 \
            "$python" -m tests.fuzz_loader corpus -max_total_time=$(($2 / 2)) -max_len=20000 \
            -verbosity=0 -print_final_stats=1
    )
done
