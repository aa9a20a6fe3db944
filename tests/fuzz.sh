#!/usr/bin/env bash
# Runs each fuzzer of the build in MEMLINK_BUILD_DIR for MEMLINK_FUZZ_RUNS inputs, from a fixed seed.
# An input that fails is kept in that folder.
set -euo pipefail
export PYTHONDONTWRITEBYTECODE=1
corpus=$(mktemp -d)
trap 'rm -rf "$corpus"' EXIT
"${PYTHON:-/usr/bin/python3}" "$(dirname "$0")/fuzz/make_seeds.py" "$corpus"

# Syncs would take most of the time.
if [ -w /dev/shm ]; then export TMPDIR=/dev/shm; fi
fuzz() {
  # The engine's largest allocation is its 16 MiB for the host's counters, and libFuzzer's own is
  # 21 MiB. One that followed a damaged length would be larger.
  "$MEMLINK_BUILD_DIR/tests/fuzz_$2" -seed="${MEMLINK_FUZZ_SEED:-1}" \
    -runs="${MEMLINK_FUZZ_RUNS:-3000}" -max_len=8192 -timeout=30 -malloc_limit_mb=32 \
    -verbosity=0 -print_funcs=0 -artifact_prefix="$MEMLINK_BUILD_DIR/$2-" "$1/$2" &&
    echo "$2: ${MEMLINK_FUZZ_RUNS:-3000} inputs passed"
}
export -f fuzz
printf '%s\n' text dump binlog sync resp binary cluster settings |
  xargs -n 1 -P "$(nproc)" bash -c 'fuzz "$@"' fuzz "$corpus"
