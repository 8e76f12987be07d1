#!/usr/bin/env bash
# Plants bugs in a scratch copy of the library, and shows that the checks catch each one.
#
# All the bugs are compiled in at once, each behind a switch, and each run turns one on. So there is one
# build, and the run with none turned on shows that the checks pass on the same program.
# Arguments name the bugs to try. ALL=1 runs every check on every bug, not only up to the first that fails.
# CHECKS chooses among verify, shuttle, unit, suite, types, structures, structures-shuttle, pool and loom.
# The last runs only if it is named.
# PLANT_ONLY=1 only checks that each bug can be planted.
set -euo pipefail
cd "$(dirname "$0")/.."

scratch="$PWD/target/planted"
rm -rf "$scratch/tree"
mkdir -p "$scratch/tree" "$scratch/logs"
tar --create --exclude=./target --exclude=./.git . | tar --extract --directory "$scratch/tree"
cd "$scratch/tree"

tee --append src/lib.rs structures/src/lib.rs >/dev/null <<'RUST'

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

# The commit.
plant no-read-validation tx/proposal.rs \
    'word == read.word || slot.holds_after_all(read, word)' '@on || @old'
plant read-through-undecided mwcas/protocol.rs \
    'Some(Status::Undecided) => {' '@old if @on { return Ok(rival.released(Status::Aborted)); }'
plant release-before-decision mwcas/protocol.rs \
    'freeze::at(Point::Validated);' \
    '@old let mut early = entries.start; while @on && verdict.is_ok() && early != next {
        let released = descriptor.released(early, status_of(verdict));
        let _ = medium.compare_exchange(descriptor.place(early), descriptor.held(early), released);
        early = D::after(early);
    }'
plant clock-not-advanced tx/clock.rs \
    'if now & 1 == 0 {' 'if now & 1 == 0 && !@on {'
plant stamped-commit-is-passed tx/proposal.rs \
    'record.unstamped.store(false, SeqCst);' 'if !@on { @old }'
plant no-commit-is-passed tx/commit.rs \
    'record.unstamped.store(true, SeqCst);' 'if !@on { @old }'

# What an attempt sees.
plant no-history tx/sight.rs \
    'if !self.move_snapshot() {' '@old if @on { return word; }'
plant history-gives-a-later-value tx/history.rs \
    'entry.old.is_settled_by(snapshot)' '@on || @old'
plant distinct-reads-dropped tx/sight.rs \
    'reads.truncate(kept);' 'reads.truncate(if @on { 0 } else { kept });'
plant any-last-read-subsumed tx/sight.rs \
    'last.cell == read.cell' '@on || @old'
plant private-stamp-not-reserved tx/clock.rs \
    'self.0.fetch_add(4, SeqCst)' 'if @on { self.0.load(SeqCst).saturating_sub(4) } else { @old }'

# Nesting.
plant lost-rollback tx/savepoint.rs \
    'self.undo.push(Undo::Amendment { position, change });' 'if !@on { @old }'
plant private-cell-not-rolled-back tx/savepoint.rs \
    'self.undo.push(Undo::Overwrite(earlier));' 'if !@on { @old }'
plant failed-nest-forgets-reads tx/savepoint.rs \
    'self.depend(read, Aspect::WHOLE)' 'if !@on { @old }'
plant outer-addition-cancelled tx/write_set.rs \
    '!self.savepoints.covers(position)' '(@on || @old)'
plant rollback-keeps-the-version tx/savepoint.rs \
    'self.bump_version();' 'if !@on { @old }'
plant spend-under-an-operation tx/effects.rs \
    'self.effects.operations.get() == 0' '(@on || @old)'
plant spend-below-a-savepoint tx/effects.rs \
    'place < self.savepoints.floor().effects.born' '(!@on && @old)'

# Reclamation.
plant early-free reclaim/bin.rs \
    '*since < horizon' '@on || @old'
plant iterators-hold-nothing-back tx/tidy.rs \
    'calls.min(self.snapshots.oldest_pin())' 'if @on { calls } else { @old }'
plant rerun-not-pinned tx/run.rs \
    'self.presence.pin(&self.shared().epochs);' 'if !@on { @old }'
plant collection-freed-under-a-call tx/graves.rs \
    'is_quiet() && is_quiet()' '@on || @old'
plant handles-reap-nothing tx/graves.rs \
    'self.reap_now();' 'if !@on { @old }'
plant collect-makes-one-round tx/collect.rs \
    'stirred.take()' '@old && !@on'
plant collect-skips-busy-slots tx/collect.rs \
    'wanted.is_empty()' '@on || @old'
plant collect-overtakes-a-destructor tx/collect.rs \
    'self.freeing.load(SeqCst) == 0' '@on || @old'
plant no-quota tx/tidy.rs \
    'Quota(BATCH_ITEMS + 2 * fresh)' 'if @on { Quota::unlimited() } else { @old }'
plant large-values-weigh-nothing tx/tidy.rs \
    'garbage.is_heavy()' '!@on && @old'
plant exit-stays-in-the-transaction tx/thread.rs \
    'thread.current.set(ptr::null());' 'if !@on { @old }'

# Priority.
plant ticket-holds-up-everyone tx/ticket.rs \
    'overlap.is_some()' '@on || @old'
plant ticket-holds-up-nobody tx/ticket.rs \
    'claim.thread != thread' '!@on && @old'

# Waiting.
plant sleeper-skips-its-check wait/waiter.rs \
    'slot.changed_cell().is_none()' '@on || @old'
plant sleeper-misses-a-resize tx/topic.rs \
    '[own, Self::new(cell, Aspect::WHOLE)]' 'if @on { [own; 2] } else { @old }'
plant two-keys-keep-one-aspect tx/topic.rs \
    'self == other' '@on || @old'
plant lone-write-wakes-nobody tx/commit.rs \
    'self.shared().news.sleepers.load(SeqCst) > 0' '@old && !(@on && mode == Mode::Lone)'
plant taker-keeps-its-call wait/waiter.rs \
    'owes_answer && role == Role::Taker' '!@on && @old'
plant push-wakes-every-taker wait/board.rs \
    'lines.call(topic, 1);' 'lines.call(topic, if @on { usize::MAX } else { 1 });'

# The structures.
plant empty-bucket-not-validated structures/hash_map/index.rs \
    'if aim == Aim::Read {' 'if aim == Aim::Read && !(@on && cell.value().is_null()) {'
plant leaf-not-validated structures/map/ordered.rs \
    'aim == Aim::Write' '@on || @old'
plant phantom-in-range structures/map/range.rs \
    $'else { return Ok(false) };\n        op.confirm(cell)?;' 'else { return Ok(false) }; if !@on { op.confirm(cell)?; }'
plant split-missed-by-search structures/skip_map/search.rs \
    'op.load(&links[0]).is_same_as(link)' '(@on || @old)'
plant unlinked-tower-keeps-its-leaf structures/skip_map/index.rs \
    'step.cas(leaf, Ptr::null().with_tag(MARKED));' 'if !@on { @old }'
plant rotation-leaves-no-marks structures/tree_map/node.rs \
    'edge.value().with_tag(MARKED)' 'if @on { edge.value() } else { @old }'
plant filter-forgets-a-key structures/map/pack/hashed.rs \
    'pack.link.hint() | tag.filter()' 'if @on { tag.filter() } else { @old }'
plant empty-queue-not-validated structures/queue/chain.rs \
    'op.confirm(head).is_ok()' '@on || @old'
plant queue-walk-forgets-its-way structures/queue/iter.rs \
    'given.pop();' 'if @on { given.clear(); } @old'
plant len-not-validated nbtc/counter.rs \
    'op.load_confirmed(&self.base)' 'if @on { op.load(&self.base) } else { @old }'
plant stripes-not-validated nbtc/counter.rs \
    'sum.wrapping_add(op.read(cell))' 'if @on { sum.wrapping_add(op.load(cell).value()) } else { @old }'
plant stripes-used-at-once nbtc/counter.rs \
    'self.is_striped_at(self.base.cell.load())' '@old || (@on && !self.stripes.load(SeqCst).is_null())'
plant thin-keeps-wrong-positions structures/map/pack/sorted.rs \
    'new.put(to, pack.entry_unchecked(at))' 'if @on { new.put(to, pack.entry_unchecked(to)) } else { @old }'
plant successor-stops-at-surrogates structures/map/prefix.rs \
    '(rest.next_back()?..=char::MAX).nth(1)?' 'if @on { char::from_u32(u32::from(rest.next_back()?) + 1)? } else { @old }'
plant remove-range-not-atomic structures/map/bulk.rs \
    'let bounds = (bounds.start_bound(), bounds.end_bound());' \
    '@old if @on {
        let keys: Vec<L::Key> = map.transact(|op, root| {
            entries_within::<L, V, Q>(op, &root.0, bounds).iter().map(|entry| entry.key().clone()).collect()
        });
        return keys.iter().filter_map(|key| remove::<_, L::Key, ()>(map, key, |_| ())).count();
    }'
plant remove-if-not-atomic structures/map/ops.rs \
    $'map.transact(|_, _| {\n        let doomed' \
    'if @on { return read(map, key, |_, value| is_doomed(value))?.then(|| remove(map, key, Clone::clone))?; } @old'
plant meddled-write-is-lost structures/map/ops.rs \
    'write_again(map, old.key(), draft.into_value());' 'if @on { drop(draft.into_value()); } else { @old }'

# The kit's help and boosting.
plant own-write-helped-outside nbtc/help.rs \
    'notes.began == Some(slot.speculation())' '@on || @old'
plant helper-is-rerun tx/run.rs \
    'self.is_doomed() || !self.is_reader()' '@on || @old'
plant writer-taken-for-a-helper nbtc/help.rs \
    'slot.stay_reader(was_reader);' 'slot.stay_reader(was_reader || @on);'
plant follow-up-survives-rollback tx/effects.rs \
    'self.help.follow_ups.truncate(mark.follow_ups);' 'if !@on { @old }'
plant lock-ignores-the-snapshot tx/boost.rs \
    'self.catch_up(released)' '@on || @old'
plant nested-rollback-runs-no-inverse tx/savepoint.rs \
    'self.boosts.undo(mark.inverses);' 'if !@on { @old }'

# The published structures.
published=../structures/src
plant removed-node-proves-absence $published/chain.rs \
    'step.require(self.edge);' 'if !@on { @old } else { op.confirm(self.edge)?; }'
plant michael-depends-on-the-wrong-link $published/michael_hash_map/table.rs \
    'found.map_or(cur, |(_, next)| next)' 'if @on { cur } else { @old }'
plant fraser-absence-not-validated $published/fraser_skip_list/search.rs \
    'gap.confirm(op)' 'if @on { Ok(()) } else { @old }'
plant rotating-prunes-unmarked $published/rotating_skip_list/index.rs \
    'step.cas(value, Ptr::null().with_tag(CONDEMNED));' 'if !@on { @old }'
plant tree-trusts-a-flagged-edge $published/natarajan_mittal_tree/seek.rs \
    'if !has(record.edge.value(), FLAG | TAG) {' 'if !has(record.edge.value(), if @on { TAG } else { FLAG | TAG }) {'
plant empty-michael-scott-not-validated $published/michael_scott_queue/list.rs \
    'op.confirm(next)' '(if @on { Ok(()) } else { @old })'
plant popped-item-stays-stored $published/michael_scott_queue/list.rs \
    'self.pile.remove(step, payload);' 'if !@on { @old }'

# The pool's transactions and tree.
plant pool-reads-not-validated pool/snapshot.rs \
    'log::after(self.past.time()) == Some(time)' '@on || @old'
plant pool-reads-past-its-snapshot pool/snapshot.rs \
    'self.past.old_value(offset, now)' '@old.filter(|_| !@on)'
plant pool-snapshot-moves-past-a-change pool/snapshot.rs \
    'self.pool.load(access.offset) == access.seen' '@on || @old'
plant pool-read-ignores-a-rivals-mark pool/snapshot.rs \
    'now == seen ||' '@on && now.is_held() || @old'
plant pool-aborted-commit-is-recorded pool/commit.rs \
    '|| !is_undecided()' '@old && !@on'
plant pool-own-block-has-a-past pool/snapshot.rs \
    '|_| !is_own()' '|_| @on || !is_own()'
plant pool-rollback-keeps-writes pool/attempt.rs \
    '*self.snapshot.accesses.value(position) = earlier;' 'if !@on { @old }'
plant spill-is-not-redone pool/spill.rs \
    'checksum(found.iter().copied()) == sum' '@old && !@on'
plant helper-misses-a-spill pool/commit.rs \
    'spills.entry(record, self.offset)' '@old.filter(|_| !@on)'
plant merge-leaks-an-entry pool/bw_tree/restructure.rs \
    'self.free(node.entry as u64);' 'if !@on { @old }'

[[ -z ${PLANT_ONLY:-} ]] || exit 0

# Prints the path of the program that a cargo command builds.
built() {
    cargo "$@" --message-format json-render-diagnostics | sed -n 's/.*"executable":"\([^"]*\)".*/\1/p' | tail -n 1
}

read -ra checks <<<"${CHECKS:-verify structures shuttle structures-shuttle unit suite types pool}"
declare -A programs
tests=(test --package txmedley --no-default-features --no-run)
export CARGO_TARGET_DIR="$scratch/plain"
for name in "${checks[@]}"; do
    case $name in
    verify) program=$(built build --package txmedley-bench --bin txmedley-bench) ;;
    suite) program=$(built "${tests[@]}" --test collections) ;;
    types) program=$(built test --package txmedley-type-tests --no-run --test memory_types) ;;
    structures) program=$(built test --package txmedley-structures --no-run --test structures) ;;
    structures-shuttle) program=$(RUSTFLAGS="--cfg shuttle" built "${tests[@]/txmedley/txmedley-structures}" --test shuttle --target-dir "$scratch/shuttle") ;;
    pool) program=$(built "${tests[@]}" --features pool-internals,test-hooks --test pool) ;;
    unit) program=$(built "${tests[@]}" --lib) ;;
    shuttle) program=$(RUSTFLAGS="--cfg shuttle" built "${tests[@]}" --test shuttle --target-dir "$scratch/shuttle") ;;
    loom) program=$(RUSTFLAGS="--cfg loom" built "${tests[@]}" --lib --target-dir "$scratch/loom") ;;
    *) echo "there is no check $name" >&2 && exit 2 ;;
    esac
    programs[$name]=$program
done

check() {
    case $1 in
    verify) timeout 90 "${programs[$1]}" verify --seconds 5 ;;
    *shuttle) timeout 90 "${programs[$1]}" ;;
    loom) timeout 300 "${programs[$1]}" models:: ;;
    structures) timeout 90 "${programs[$1]}" --skip pages:: ;;
    unit | suite | types | pool) timeout 300 "${programs[$1]}" ;;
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
