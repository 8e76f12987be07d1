#!/usr/bin/env bash
# Runs the tests and `verify` under AddressSanitizer, with leak detection and without node pools.
# Arguments filter the tests, and then `verify` is left out.
set -euo pipefail
cd "$(dirname "$0")/.."

# Sanitizers are an unstable flag of the stable compiler. Naming the target keeps them out of build scripts.
export RUSTC_BOOTSTRAP=1
export RUSTFLAGS="-Zsanitizer=address --cfg txmedley_no_pools"
export ASAN_OPTIONS="detect_leaks=1:${ASAN_OPTIONS:-}"
build=(--target "$(rustc --print host-tuple)" --target-dir target/sanitize)

# The footprint tests are left out: they measure memory, which the sanitizer multiplies.
cargo test "${build[@]}" --package txmedley --no-default-features --lib --test collections -- "$@"
# Simulated crashes and kills add time, and no use of memory.
cargo test "${build[@]}" --package txmedley --no-default-features --features pool-internals,test-hooks --test pool -- --skip crash:: --skip kill:: "$@"
cargo test "${build[@]}" --package txmedley-structures --package txmedley-type-tests --test structures --test memory_types -- "$@"
if (($# == 0)); then
    cargo run "${build[@]}" --package txmedley-bench -- verify --seconds 5
fi
