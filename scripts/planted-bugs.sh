#!/usr/bin/env bash
# Plants bugs in a scratch copy of the library, and shows that the checks catch each one.
#
# All the bugs are compiled in at once, each behind a switch, and each run turns one on. So there is one
# build, and the run with none turned on shows that the checks pass on the same program.
# Arguments name the bugs to try. ALL=1 runs every check on every bug, not only up to the first that fails.
set -euo pipefail
cd "$(dirname "$0")/.."

scratch="$PWD/target/planted"
rm -rf "$scratch/tree"
mkdir -p "$scratch/tree" "$scratch/logs"
tar --create --exclude=./target --exclude=./.git . | tar --extract --directory "$scratch/tree"
cd "$scratch/tree"

cat >>src/lib.rs <<'RUST'

fn planted(bug: &str) -> bool {
    static CHOSEN: std::sync::LazyLock<Option<String>> = std::sync::LazyLock::new(|| std::env::var("PLANTED").ok());
    CHOSEN.as_deref() == Some(bug)
}
RUST

bugs=()

# plant BUG FILE OLD NEW: replaces the only OLD in FILE. In NEW, `@old` is OLD and `@on` is the bug's switch.
plant() {
    local bug=$1 file=src/$2 old=$3 new=$4 text
    text=$(<"$file")
    if [[ $text != *"$old"* || ${text#*"$old"} == *"$old"* ]]; then
        echo "cannot plant $bug: $file does not hold exactly one \`$old\`" >&2
        exit 2
    fi
    new=${new//@on/"crate::planted(\"$bug\")"}
    new=${new//@old/"$old"}
    printf '%s\n' "${text/"$old"/"$new"}" >"$file"
    [[ " ${bugs[*]} " == *" $bug "* ]] || bugs+=("$bug")
}

plant no-read-validation tx/commit.rs \
    '!self.read_holds(memory, read)' '!@on && @old'
plant absent-key-not-validated structures/map/ops.rs \
    $'op.confirm(spot.cell).is_ok() {\n            return spot;' '(@on && spot.found.is_none()) || @old'
plant phantom-in-range structures/map/range.rs \
    'else { return Ok(false) };' '@old if @on { (self.leaf, self.version) = (cell.value(), Some(op.version()));
        self.rest = 0..self.leaf.len(); return Ok(true); }'
plant split-missed-by-search structures/skip_map/search.rs \
    'op.load(&links[0]).is_same_as(link)' '(@on || @old)'
plant unlinked-tower-keeps-its-leaf structures/skip_map/index.rs \
    'step.cas(leaf, Ptr::null().with_tag(MARKED));' 'if !@on { @old }'
plant filter-forgets-a-key nbtc/pack/build.rs \
    'old.hint() | tag.filter()' 'if @on { tag.filter() } else { @old }'
plant prune-under-an-operation tx/attempt.rs \
    '!self.lent.get()' '(@on || @old)'
plant prune-below-a-savepoint tx/effects.rs \
    'let Floor { born, retired } = self.floor;' '@old let born = if @on { 0 } else { born };'
plant empty-queue-not-validated structures/queue/chain.rs \
    'op.confirm(head).is_ok()' '@on || @old'
plant len-not-validated nbtc/counter.rs \
    'op.read(&stripe.0)' 'if @on { op.load(&stripe.0).value() } else { @old }'
plant read-through-undecided mwcas/protocol.rs \
    'Some(Status::Undecided) => {' '@old if @on { return Ok(rival.released(Status::Aborted)); }'
plant clock-not-advanced tx/clock.rs \
    'if now & 1 == 0 {' 'if now & 1 == 0 && !@on {'
plant early-free reclaim/bin.rs \
    'batch.as_ref().ripe_after.load(SeqCst) <= ended' '@on || @old'
plant lost-rollback tx/write_set.rs \
    'writes.list[position].new = earlier;' 'if !@on { @old }'
plant failed-nest-forgets-reads tx/write_set.rs \
    'reads.extend(write.expected());' 'if !@on { @old }'
plant release-before-decision mwcas/protocol.rs \
    'freeze::at(Point::Validated);' \
    '@old if @on && verdict.is_ok() { for entry in 0..installed {
        let released = descriptor.released(entry, status_of(verdict));
        let _ = medium.compare_exchange(descriptor.place(entry), descriptor.held(entry), released);
    } }'
plant no-history tx/attempt.rs \
    'if !self.move_snapshot(shared) {' '@old if @on { return word; }'
plant rotation-leaves-no-marks structures/tree_map/node.rs \
    'edge.value().with_tag(MARKED)' 'if @on { edge.value() } else { @old }'

# Prints the path of the program that a cargo command builds.
built() {
    cargo "$@" --message-format json-render-diagnostics | sed -n 's/.*"executable":"\([^"]*\)".*/\1/p' | tail -n 1
}
export CARGO_TARGET_DIR="$scratch/plain"
driver=$(built build --package txmedley-bench --bin txmedley-bench)
suite=$(built test --package txmedley --no-default-features --test collections --no-run)
export CARGO_TARGET_DIR="$scratch/shuttle"
shuttle=$(RUSTFLAGS="--cfg shuttle" built test --package txmedley --no-default-features --test shuttle --no-run)

checks=(verify shuttle suite)
check() {
    case $1 in
    verify) timeout 90 "$driver" verify --seconds 5 ;;
    shuttle) timeout 90 "$shuttle" ;;
    suite) timeout 90 "$suite" ;;
    esac >"$scratch/logs/${PLANTED:-none}.$1.log" 2>&1
} 2>/dev/null

for name in "${checks[@]}"; do
    PLANTED='' check "$name" || { echo "$name fails with no bug planted: see $scratch/logs" >&2; exit 1; }
done

missed=0
for bug in "${@:-${bugs[@]}}"; do
    [[ " ${bugs[*]} " == *" $bug "* ]] || { echo "there is no bug $bug among: ${bugs[*]}" >&2; exit 2; }
    catchers=()
    for name in "${checks[@]}"; do
        status=0
        PLANTED=$bug check "$name" || status=$?
        # Running out of time may only mean a slow machine, so it does not count.
        if ((status != 0 && status != 124)); then
            catchers+=("$name")
            [[ -n ${ALL:-} ]] || break
        fi
    done
    ((${#catchers[@]} > 0)) || missed=$((missed + 1))
    printf '%-28s %s\n' "$bug" "${catchers[*]:-NOT CAUGHT}"
done
echo "$missed not caught; the output of each run is in $scratch/logs"
((missed == 0))
