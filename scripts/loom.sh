#!/usr/bin/env bash
# Runs the loom models. LOOM_MAX_PREEMPTIONS deepens the search; further arguments go to the test binary.
set -euo pipefail
cd "$(dirname "$0")/.."
RUSTFLAGS="--cfg loom" cargo test --locked --lib --features pool --target-dir target/loom -- models:: "$@"
