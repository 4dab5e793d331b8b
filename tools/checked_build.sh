#!/usr/bin/env bash
# Install flhstream into a folder, with AddressSanitizer and bounds checks. CC and CFLAGS may add to
# them. Usage: tools/checked_build.sh PYTHON FOLDER [all]
set -euo pipefail
python=$1 work=$2

# Built from an sdist, so that no object file of the ordinary build is reused.
rm -rf "$work/site" "$work/sdist"
mkdir -p "$work"
{
    "$python" -m build --sdist --outdir "$work/sdist" . &&
        FLHSTREAM_CHECKED=${3:-1} CFLAGS="-fsanitize=address ${CFLAGS:-}" \
            "$python" -m pip install --no-deps --no-cache-dir --target "$work/site" "$work"/sdist/*.tar.gz
} >"$work/build.log" 2>&1 || { cat "$work/build.log"; exit 1; }
