#!/usr/bin/env bash
# Prints the time of a release build of a program with 20 types of map, divided by that of the same program with
# std's maps under a Mutex. The library and its dependencies are built beforehand, and not counted.
# `scripts/build-time.sh [REPEATS]` builds the two by turns, 3 times unless told, and takes medians.
set -euo pipefail
cd "$(dirname "$0")/.."
export LC_ALL=C CARGO_INCREMENTAL=0

repeats=${1:-3}
if (($# > 1)) || [[ ! $repeats =~ ^[1-9][0-9]{0,2}$ ]]; then
    echo "usage: scripts/build-time.sh [REPEATS]" >&2 && exit 2
fi

out=${CARGO_TARGET_DIR:-target}/build-time
crate=(--quiet --release --manifest-path scripts/build-time/Cargo.toml --target-dir "$out")

# The project's lock file chooses the versions.
cp Cargo.lock scripts/build-time/
cargo build "${crate[@]}" --bin with-std

# seconds PROGRAM: the elapsed, user and system time of building it afresh.
seconds() {
    local TIMEFORMAT='%R %U %S'
    cargo clean "${crate[@]}" --package build-time &&
        { time cargo build "${crate[@]}" --bin "$1" 2>&3; } 3>&2 2>&1
}

rounds=()
for ((round = 0; round < repeats; round++)); do
    ours=$(seconds with-txmedley)
    theirs=$(seconds with-std)
    rounds+=("$ours $theirs")
done

# median EXPRESSION: of the rounds, whose fields are txmedley's three times and then std's.
median() {
    printf '%s\n' "${rounds[@]}" | awk "{ print $1 }" | sort -g |
        awk '{ sorted[NR] = $1 } END { print (sorted[int((NR + 1) / 2)] + sorted[int(NR / 2) + 1]) / 2 }'
}

row() { printf '%-10s %7.1f s %7.1f s %7.2f\n' "$1" "$(median "$2")" "$(median "$3")" "$(median "($2) / ($3)")"; }
printf '%-10s %9s %9s %7s\n' time txmedley std ratio
row elapsed '$1' '$4'
row processor '$2 + $3' '$5 + $6'
