#!/bin/sh
# Fuzzes the parsers with libFuzzer, on the stable compiler: scripts/fuzz.sh [SECONDS [TARGET...]]
# The targets are store, codec, dump and pool. Each gets the time, and fails if it takes over 512 MiB.
# `cargo fuzz run TARGET` works too, where cargo-fuzz is installed.
set -eu
cd "$(dirname "$0")/../fuzz"
seconds=${1:-60}
[ $# -eq 0 ] || shift
[ $# -gt 0 ] || set -- store codec dump pool

# With an explicit target, these flags leave build scripts and macros alone.
target=$(rustc -vV | sed -n 's/^host: //p')
RUSTFLAGS="--cfg fuzzing -Cpasses=sancov-module \
-Cllvm-args=-sanitizer-coverage-level=4 -Cllvm-args=-sanitizer-coverage-inline-8bit-counters \
-Cllvm-args=-sanitizer-coverage-pc-table -Cllvm-args=-sanitizer-coverage-trace-compares" \
    cargo build --target "$target" --target-dir target --bins

for name; do
    # The fixtures' files and blocks are the first inputs.
    corpus=target/corpus/$name
    mkdir -p "$corpus"
    for file in ../tests/store/fixture-*/*; do
        seed=$corpus/$(basename "$(dirname "$file")")-$(basename "$file")
        cp "$file" "$seed"
        tail -c +65 "$file" >"$seed-blocks"
    done
    printf '{a: u8, b: seq<option<^3>>, c: enum {X: (), Y: f64}}\n\235\001\235\227\237\232\001X\237' >"$corpus/value"
    "target/$target/debug/$name" -max_total_time="$seconds" -rss_limit_mb=512 -malloc_limit_mb=256 -timeout=10 \
        -print_final_stats=1 -artifact_prefix=target/ "$corpus"
done
