#!/usr/bin/env bash
# Counts the instructions of each operation with callgrind, in a plain release build, and exits with 1 if one is over
# its budget. A count leaves out set-up, and includes the freeing of garbage and about ten instructions of loop.
# `scripts/instructions.sh NAME...` counts only those. The profiles stay, for callgrind_annotate.
set -euo pipefail
cd "$(dirname "$0")/.."

calls=40000
# Name, budget and description. Maps hold 1,000 pairs unless noted.
operations="\
run            110  an empty run
get            110  a lone get
insert         400  a lone insert over an existing key
cell           350  a lone TxCell::update
push-pop       500  a lone push and a lone pop
transfer       650  two updates in one transaction
timers        1800  pop_first and insert in one transaction, on a TreeMap of 10,000
fresh-key        -  a lone insert of a new key, and its lone remove
job              -  push and insert in one transaction, pop and remove in another
string-get       -  a lone get, with String keys
string-insert    -  a lone insert over an existing String key, and the key's clone
string-update    -  a lone update, with String keys
indexes          -  four writes to three indexes in one transaction, with String keys"

fail() { echo "error: $*" >&2 && exit 2; }
command -v valgrind >/dev/null || fail "valgrind is not installed"
names=$(cut -d' ' -f1 <<<"$operations")
for name in "$@"; do
    grep -qxF -- "$name" <<<"$names" || fail "no operation is called $name. There are: ${names//$'\n'/ }"
done

# The project's lock file chooses the versions.
out=${CARGO_TARGET_DIR:-target}/instructions
cp Cargo.lock scripts/instructions/
cargo build --quiet --release --manifest-path scripts/instructions/Cargo.toml --target-dir "$out" || fail "no build"

status=0
printf '%-14s %12s %7s\n' operation instructions budget
while read -r name budget description; do
    [[ $# == 0 || " $* " == *" $name "* ]] || continue
    valgrind --quiet --tool=callgrind --toggle-collect=instructions::counted --callgrind-out-file="$out/$name.out" \
        "$out/release/instructions" "$name" $calls || fail "$name did not finish"
    total=$(sed -n 's/^totals: //p' "$out/$name.out")
    ((total > 0)) || fail "callgrind counted nothing in $name"
    count=$(((total + calls / 2) / calls)) verdict=
    if [[ $budget != - ]] && ((count > budget)); then verdict=OVER status=1; fi
    printf '%-14s %12d %7s %-4s  %s\n' "$name" $count "$budget" "$verdict" "$description"
done <<<"$operations"
echo "A profile of $calls calls: callgrind_annotate $out/NAME.out"
exit $status
