#!/bin/sh
# Fuzzes the store's parsers with libFuzzer, on the stable compiler: scripts/fuzz.sh [SECONDS]
# `cargo fuzz run store` works too, where cargo-fuzz is installed.
set -eu
cd "$(dirname "$0")/../fuzz"

# With an explicit target, these flags leave build scripts and macros alone.
target=$(rustc -vV | sed -n 's/^host: //p')
RUSTFLAGS="--cfg fuzzing -Cpasses=sancov-module \
-Cllvm-args=-sanitizer-coverage-level=4 -Cllvm-args=-sanitizer-coverage-inline-8bit-counters \
-Cllvm-args=-sanitizer-coverage-pc-table -Cllvm-args=-sanitizer-coverage-trace-compares" \
    cargo build --target "$target" --bin store

# The fixture's files and blocks are the first inputs.
corpus=target/corpus
mkdir -p "$corpus"
for file in ../tests/store/fixture-v1/*; do
    cp "$file" "$corpus/"
    tail -c +65 "$file" >"$corpus/blocks-$(basename "$file")"
done
"target/$target/debug/store" -max_total_time="${1:-60}" -artifact_prefix=target/ "$corpus"
