#!/usr/bin/env bash
# Runs the real structures under the shuttle scheduler. SEED and SCHEDULES choose and widen the search.
set -euo pipefail
cd "$(dirname "$0")/.."

export RUSTFLAGS="--cfg shuttle"
cargo test --package txmedley --package txmedley-structures --no-default-features --target-dir target/shuttle --test shuttle -- "$@"
