#!/usr/bin/env bash
# Runs the end-to-end tests on the build in MEMLINK_BUILD_DIR. Arguments go to pytest.
# MEMLINK_TEST_HOST names another host's binary to run them on in place of memlinkd.
set -euo pipefail
export PYTHONDONTWRITEBYTECODE=1
# Much of a test is waiting, so several run at once.
exec "${PYTHON:-/usr/bin/python3}" -m pytest -p no:cacheprovider -q -n 3 "$(dirname "$0")/e2e" "$@"
