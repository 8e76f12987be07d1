#!/usr/bin/env bash
# Runs `verify` in a program that aborts on any panic, which shows that no conflict, rerun or rollback unwinds.
set -euo pipefail
cd "$(dirname "$0")/.."

# The last crate chooses the panic runtime for the whole program, so the others need no rebuild.
mkdir -p target/panic-abort
program="$PWD/target/panic-abort/txmedley-bench"
cargo rustc --package txmedley-bench --bin txmedley-bench -- -C panic=abort --emit "link=$program"
"$program" verify --seconds 3
