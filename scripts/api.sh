#!/usr/bin/env bash
# Compares the two libraries' public APIs, the commands' flags and the tool's JSON with their listings in api/.
# `scripts/api.sh --update` rewrites the listings. A release may add lines; one that it removes or changes may
# break a user.
set -euo pipefail
cd "$(dirname "$0")/.."
export LC_ALL=C

case "$*" in
"" | --update) ;;
*) echo "usage: scripts/api.sh [--update]" >&2 && exit 2 ;;
esac

target=${CARGO_TARGET_DIR:-target}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/new"

# rustdoc's JSON is an unstable output of the stable compiler, so a new toolchain may need a new `public-api` in
# the lister. Only rustdoc may see the variable: build scripts watch it, and all that depends on them would rebuild.
# listing CRATE [FLAG...]
listing() {
    printf '#!/bin/sh\nRUSTC_BOOTSTRAP=1 exec rustdoc "$@"\n' >"$target/api-rustdoc"
    chmod +x "$target/api-rustdoc"
    RUSTDOC=$(realpath "$target/api-rustdoc") cargo rustdoc --quiet --locked --lib --package "$@" -- \
        -Z unstable-options --output-format json
    cargo run --quiet --locked --manifest-path api/lister/Cargo.toml --target-dir "$target/api" -- \
        "$target/doc/${1//-/_}.json"
}

# flags COMMAND: the arguments, flags, values and defaults of each subcommand, without their descriptions.
flags() {
    local command=$target/debug/$1 help subcommands subcommand
    help=$("$command" -h)
    subcommands=$(sed -n '/^Commands:/,/^$/s/^  \([a-z][a-z-]*\).*/\1/p' <<<"$help" | grep -vx help | sort)
    for subcommand in "" $subcommands; do
        "$command" ${subcommand:+"$subcommand"} -h |
            grep -oE '^Usage: .*|^ {2,6}(-., )?--?[a-zA-Z][a-z-]*( [<[][^ ]+)?|\[(default|possible values): [^]]*\]' |
            sed -E 's/^Usage: //; t; s/^\[/    [/; t; s/^ +/  /'
    done
}

# fields SUBCOMMAND FILE [FILE [FLAG]]: the exit code, and the names in the JSON at their depth. The files are in $work.
fields() {
    local code=0 json
    json=$("$target/debug/txmedley" --json "$1" "$work/$2" ${3:+"$work/$3"} ${4:+"$4"}) || code=$?
    echo "txmedley --json $* (exit code $code)"
    sed -nE 's/^( *"(kind|format)": "[^"]*").*/\1/p; t; s/^( *"[a-z_]+"):.*/\1/p' <<<"$json" | awk '!seen[$0]++'
}

json() {
    cp -R tests/store/fixture-v1 "$work/STORE"
    cp -R tests/store/fixture-v1 "$work/DAMAGED"
    local segments=("$work"/DAMAGED/*.seg) offset hex
    truncate -s -1 "${segments[-1]}"
    truncate -s 320K "$work/POOL"
    while read -r offset hex; do
        printf %b "$(sed 's/../\\x&/g' <<<"$hex")" |
            dd of="$work/POOL" bs=1 seek="$offset" conv=notrunc status=none
    done <tests/pool/v1.hex

    fields stat STORE
    fields check STORE
    fields backup STORE COPY
    fields compact STORE
    fields check DAMAGED
    fields salvage DAMAGED SAVED
    fields salvage DAMAGED RESCUED --all
    fields stat POOL
    fields check POOL
    truncate -s -1 "$work/POOL"
    mv "$work/POOL" "$work/CUT_POOL"
    fields check CUT_POOL
}

# This builds both commands just as `cargo test --workspace` does.
cargo test --quiet --locked --workspace --no-run --test driver --test store

listing txmedley --features pool >"$work/new/library.txt"
listing txmedley-structures >"$work/new/structures.txt"
flags txmedley >"$work/new/txmedley.txt"
flags txmedley-bench >"$work/new/txmedley-bench.txt"
json >"$work/new/txmedley-json.txt"

if (($#)); then
    cp "$work"/new/* api/
elif diff --unified=2 --show-function-line='^txmedley\|pub struct\|pub enum' --exclude=lister api "$work/new"; then
    echo "The API matches its listings."
else
    echo "error: the API differs from its listings. If that is meant, run scripts/api.sh --update." >&2
    exit 1
fi
