//! Written histories for each anomaly, and a comparison with trying every order.

use std::ops::Range;

use rand::prelude::*;

use bench_verify::check::graph::Why;
use bench_verify::check::model::Model;
use bench_verify::check::{Anomaly, Verdict, check};
use bench_verify::history::{Collection, History, Key, Map, Outcome, Record, Step, Tick, Value};

const SKIP: Map = Map { index: 0, name: "skip" };
const MAP: Collection = Collection::Map(SKIP);
const QUEUE: Collection = Collection::Queue;

/// In these histories 0 stands for "absent".
fn value(number: u32) -> Option<Value> {
    (number != 0).then_some(Value(number))
}

fn get(key: Key, saw: u32) -> Step {
    Step::Get { map: SKIP, key, saw: value(saw) }
}

fn write(key: Key, old: u32, new: u32) -> Step {
    Step::Write { map: SKIP, key, old: value(old), new: value(new) }
}

fn scan(keys: Range<Key>, saw: &[(Key, u32)]) -> Step {
    Step::Scan { map: SKIP, keys, saw: saw.iter().map(|&(key, number)| (key, Value(number))).collect() }
}

fn erase(keys: Range<Key>, count: Option<usize>) -> Step {
    Step::Erase { map: SKIP, keys, count }
}

fn len(of: Collection, saw: usize) -> Step {
    Step::Len { of, saw }
}

fn push(item: u32) -> Step {
    Step::Push(Value(item))
}

fn pop(item: u32) -> Step {
    Step::Pop(value(item))
}

fn tx<const N: usize>(ticks: Range<u64>, steps: [Step; N]) -> Record {
    Record {
        began: Tick(ticks.start),
        ended: Tick(ticks.end),
        outcome: Outcome::Committed,
        steps: steps.into(),
    }
}

fn rerun<const N: usize>(ticks: Range<u64>, steps: [Step; N]) -> Record {
    Record { outcome: Outcome::Rerun, ..tx(ticks, steps) }
}

/// Keys 0 and 1 hold 1 and 2, before anything else begins.
fn setup() -> Record {
    tx(0..1, [write(0, 0, 1), write(1, 0, 2)])
}

/// A history with a thread for each record.
fn history<const N: usize>(records: [Record; N]) -> History {
    History { maps: 1, keys: 8, threads: records.into_iter().map(|record| vec![record]).collect() }
}

#[track_caller]
fn passes<const N: usize>(records: [Record; N]) {
    assert_eq!(check(&history(records)).unwrap(), Verdict::Serializable);
}

/// Asserts that the reported cycle joins up, and runs through exactly the records at `expected`.
#[track_caller]
fn cycle<const N: usize>(expected: &[usize], records: [Record; N]) -> Vec<Why> {
    let result = check(&history(records));
    let Err(Anomaly::Cycle(edges)) = result else { panic!("expected a cycle, got {result:?}") };
    assert!(edges.iter().zip(edges.iter().cycle().skip(1)).all(|(edge, next)| edge.to == next.from));
    let mut members: Vec<_> = edges.iter().map(|edge| edge.from.thread).collect();
    members.sort_unstable();
    assert_eq!(members, expected);
    edges.iter().map(|edge| edge.why).collect()
}

#[track_caller]
fn uncommitted<const N: usize>(expected: u32, records: [Record; N]) {
    let result = check(&history(records));
    assert!(matches!(result, Err(Anomaly::Uncommitted { value, .. }) if value.0 == expected), "{result:?}");
}

#[track_caller]
fn misfit<const N: usize>(expected: Step, records: [Record; N]) {
    let result = check(&history(records));
    let Err(Anomaly::NoSerialOrder { next, .. }) = result else {
        panic!("expected no order, got {result:?}")
    };
    assert!(next.iter().any(|(_, step)| *step == expected), "{next:?}");
}

#[test]
fn overlapping_records_may_take_effect_in_either_order() {
    passes([setup(), tx(2..5, [write(0, 3, 4)]), tx(3..6, [write(0, 1, 3)]), tx(4..7, [get(0, 1)])]);
    passes([tx(0..3, [push(1)]), tx(1..4, [push(2)]), tx(5..6, [pop(2), pop(1), pop(0)])]);
}

#[test]
fn an_absent_key_may_be_seen_between_any_two_lives() {
    let lives = [tx(0..1, [write(0, 0, 1)]), tx(3..4, [write(0, 1, 0)]), tx(5..6, [write(0, 0, 2)])];
    let [first, removal, second] = lives;
    passes([first, removal, second, tx(2..7, [get(0, 0), len(MAP, 0)])]);
}

#[test]
fn a_record_sees_its_own_writes_until_they_are_undone() {
    let undone = Step::Undone(vec![write(2, 0, 4), len(MAP, 3), pop(5), pop(0)]);
    passes([setup(), tx(2..3, [write(0, 1, 3), push(5), undone, scan(0..8, &[(0, 3), (1, 2)]), pop(5)])]);
}

#[test]
fn a_clear_ends_values_that_it_never_saw() {
    passes([setup(), tx(2..3, [Step::Clear(MAP), write(0, 0, 3)]), tx(4..5, [get(1, 0), len(MAP, 1)])]);
}

#[test]
fn an_erasure_ends_only_the_values_of_its_keys() {
    let after = || tx(4..5, [scan(0..8, &[(0, 1)]), len(MAP, 1)]);
    passes([setup(), tx(2..3, [erase(1..5, Some(1)), len(MAP, 1)]), after()]);
    passes([setup(), tx(2..3, [erase(1..2, None)]), after()]);
    misfit(erase(1..5, Some(2)), [setup(), tx(2..3, [erase(1..5, Some(2))]), after()]);
    misfit(get(1, 2), [setup(), tx(2..3, [erase(1..2, None)]), tx(4..5, [get(1, 2)])]);
}

#[test]
fn a_phantom_in_an_erased_range_is_found() {
    let (left, right) = ([erase(0..4, Some(0)), write(5, 0, 1)], [erase(4..8, Some(0)), write(2, 0, 2)]);
    cycle(&[0, 1], [tx(0..2, left), tx(1..3, right)]);
}

#[test]
fn a_write_cycle_is_found() {
    let (left, right) = ([write(0, 1, 3), write(1, 6, 4)], [write(0, 3, 5), write(1, 2, 6)]);
    cycle(&[1, 2], [setup(), tx(2..4, left), tx(3..5, right)]);
}

#[test]
fn a_read_of_a_discarded_write_is_found() {
    uncommitted(1, [rerun(0..2, [write(0, 0, 1)]), tx(1..3, [get(0, 1)])]);
    uncommitted(1, [tx(0..2, [Step::Undone(vec![push(1)])]), tx(1..3, [pop(1)])]);
}

#[test]
fn a_read_of_an_intermediate_write_is_found() {
    uncommitted(1, [tx(0..2, [write(0, 0, 1), write(0, 1, 2)]), tx(1..3, [get(0, 1)])]);
}

#[test]
fn a_value_under_the_wrong_key_is_found() {
    uncommitted(2, [setup(), tx(2..3, [get(0, 2)])]);
}

#[test]
fn circular_information_flow_is_found() {
    cycle(&[0, 1], [tx(0..2, [write(0, 0, 1), get(1, 2)]), tx(1..3, [write(1, 0, 2), get(0, 1)])]);
}

#[test]
fn a_lost_update_is_found() {
    cycle(&[1, 2], [setup(), tx(2..4, [write(0, 1, 3)]), tx(3..5, [write(0, 1, 4)])]);
}

#[test]
fn two_inserts_of_one_absent_key_are_found() {
    cycle(&[0, 1], [tx(0..2, [write(0, 0, 1)]), tx(1..3, [write(0, 0, 2)])]);
}

#[test]
fn write_skew_is_found() {
    cycle(&[1, 2], [setup(), tx(2..4, [get(0, 1), write(1, 2, 3)]), tx(3..5, [get(1, 2), write(0, 1, 4)])]);
}

#[test]
fn write_skew_on_absent_keys_is_found() {
    let whys = cycle(&[0, 1], [tx(0..2, [get(0, 0), write(1, 0, 1)]), tx(1..3, [get(1, 0), write(0, 0, 2)])]);
    assert!(whys.iter().all(|why| matches!(why, Why::Missed(..))));
}

#[test]
fn write_skew_through_the_reads_of_an_undone_transaction_is_found() {
    let failed = |key| Step::Undone(vec![write(key, 0, 9)]);
    cycle(&[0, 1], [tx(0..2, [failed(0), write(1, 0, 1)]), tx(1..3, [failed(1), write(0, 0, 2)])]);
}

#[test]
fn a_phantom_in_a_range_is_found() {
    let (left, right) = ([scan(0..4, &[(0, 1), (1, 2)]), write(5, 0, 3)], [scan(4..8, &[]), write(2, 0, 4)]);
    cycle(&[1, 2], [setup(), tx(2..4, left), tx(3..5, right)]);
}

#[test]
fn write_skew_on_len_is_found() {
    let (left, right) = ([len(MAP, 2), write(2, 0, 3)], [write(3, 0, 4), len(MAP, 3)]);
    cycle(&[1, 2], [setup(), tx(2..4, left), tx(3..5, right)]);
    let (left, right) = ([len(MAP, 2), write(0, 1, 0)], [len(MAP, 2), write(1, 2, 0)]);
    cycle(&[1, 2], [setup(), tx(2..4, left), tx(3..5, right)]);
}

#[test]
fn write_skew_on_an_empty_queue_is_found() {
    cycle(&[0, 1], [tx(0..2, [pop(0), push(1)]), tx(1..3, [Step::Peek(None), push(2)])]);
}

#[test]
fn a_torn_read_is_found_even_in_an_attempt_that_was_rerun() {
    let writer = tx(2..4, [write(0, 1, 3), write(1, 2, 4)]);
    cycle(&[1, 2], [setup(), writer, rerun(3..5, [get(0, 1), get(1, 4)])]);
}

#[test]
fn an_unrepeatable_read_is_found() {
    cycle(&[1, 2], [setup(), tx(2..4, [write(0, 1, 3)]), tx(3..5, [get(0, 1), get(0, 3)])]);
}

#[test]
fn a_long_fork_is_found() {
    let (left, right) = (tx(0..4, [write(0, 0, 1)]), tx(1..5, [write(1, 0, 2)]));
    let readers = (tx(2..6, [get(0, 1), get(1, 0)]), tx(3..7, [get(0, 0), get(1, 2)]));
    cycle(&[0, 1, 2, 3], [left, right, readers.0, readers.1]);
}

#[test]
fn a_stale_read_is_found_even_in_an_attempt_that_was_rerun() {
    let whys = cycle(&[1, 2], [setup(), tx(2..3, [write(0, 1, 3)]), rerun(4..5, [get(0, 1)])]);
    assert!(whys.contains(&Why::RealTime));
}

#[test]
fn missing_a_commit_that_an_earlier_attempt_saw_is_found() {
    cycle(&[0, 1, 2], [tx(0..9, [write(0, 0, 1)]), rerun(1..2, [get(0, 1)]), rerun(3..4, [get(0, 0)])]);
}

#[test]
fn a_read_from_the_future_is_found() {
    cycle(&[0, 1], [tx(0..1, [get(0, 1)]), tx(2..3, [write(0, 0, 1)])]);
}

#[test]
fn a_lost_insert_is_found() {
    cycle(&[0, 1], [setup(), tx(2..3, [scan(0..8, &[(0, 1)])])]);
}

#[test]
fn items_popped_out_of_order_are_found() {
    cycle(&[0, 1], [tx(0..1, [push(1)]), tx(2..3, [push(2)]), tx(4..5, [pop(2)]), tx(6..7, [pop(1)])]);
    cycle(&[1, 2], [tx(0..1, [push(1), push(2)]), tx(2..3, [pop(2)]), tx(4..5, [pop(1)])]);
}

#[test]
fn interleaved_pushes_of_two_transactions_are_found() {
    let items = Step::Items(vec![Value(1), Value(3), Value(2)]);
    cycle(&[0, 1], [tx(0..2, [push(1), push(2)]), tx(1..3, [push(3)]), tx(4..5, [items])]);
}

#[test]
fn an_item_popped_twice_or_never_is_found() {
    cycle(&[1, 2], [tx(0..1, [push(1)]), tx(2..4, [pop(1)]), tx(3..5, [pop(1)])]);
    cycle(&[0, 1], [tx(0..1, [push(1)]), tx(2..3, [pop(0)])]);
}

#[test]
fn what_no_cycle_shows_is_found_by_replay() {
    misfit(get(0, 0), [tx(0..1, [write(0, 0, 1), get(0, 0)])]);
    misfit(len(MAP, 3), [setup(), tx(2..3, [len(MAP, 3)])]);
    misfit(get(0, 1), [setup(), tx(2..3, [Step::Clear(MAP)]), tx(4..5, [get(0, 1)])]);
    let twice = scan(0..2, &[(0, 1), (1, 2), (1, 2)]);
    misfit(twice.clone(), [setup(), tx(2..3, [twice])]);
    let not_empty = Step::IsEmpty { of: QUEUE, saw: false };
    misfit(not_empty.clone(), [tx(0..1, [not_empty])]);
}

#[test]
fn the_shortest_of_several_cycles_is_reported() {
    let ring = |ticks, key: Key| {
        tx(ticks, [write(key, 0, u32::from(key) + 1), get((key + 1) % 3, u32::from(key + 1) % 3 + 1)])
    };
    let pair = (tx(6..8, [write(4, 0, 5), get(5, 6)]), tx(7..9, [write(5, 0, 6), get(4, 5)]));
    cycle(&[0, 1, 2], [ring(0..3, 0), ring(1..4, 1), ring(2..5, 2)]);
    cycle(&[3, 4], [ring(0..3, 0), ring(1..4, 1), ring(2..5, 2), pair.0, pair.1]);
}

#[test]
fn an_explanation_shows_each_record_and_each_reason() {
    let history = history([tx(0..1, [write(3, 0, 7)]), rerun(2..3, [get(3, 0)])]);
    let expected = "\
shortest dependency cycle, of 2 records:
  T0.0 (committed, ticks 0 to 1) skip[3] none -> v7
    comes before T1.0: it ended before the other began (real time)
  T1.0 (rerun, ticks 2 to 3) skip[3] is none
    comes before T0.0: it missed v7, which the other put in skip[3] (read-write)
";
    assert_eq!(check(&history).unwrap_err().explain(&history), expected);
}

/// Six records from a faulty database, which now and then works on the state before the last commit.
fn doubtful_history(rng: &mut SmallRng) -> History {
    let mut states = vec![Model::empty(1, 2); 2];
    let mut fresh = (1..).map(Value);
    let records = std::array::from_fn::<_, 6, _>(|turn| {
        let mut state = states[states.len() - 1 - usize::from(rng.random_bool(0.3))].clone();
        let mut record = tx(0..0, []);
        for _ in 0..rng.random_range(1..4) {
            let (map, key, of) = (SKIP, rng.random_range(0..2), *[MAP, QUEUE].choose(rng).unwrap());
            let step = match rng.random_range(0..19) {
                0..2 => Step::Get { map, key, saw: state.get(map, key) },
                2 => Step::Contains { map, key, saw: state.get(map, key).is_some() },
                3..6 => Step::Write { map, key, old: state.get(map, key), new: fresh.next() },
                6 => Step::Write { map, key, old: state.get(map, key), new: None },
                7..9 => len(of, state.len(of)),
                9..12 => Step::Push(fresh.next().unwrap()),
                12..15 => Step::Pop(state.front()),
                15 => Step::Clear(of),
                _ => {
                    let keys = key..rng.random_range(0..=2);
                    let count = keys.clone().filter_map(|key| state.get(map, key)).count();
                    erase(keys, rng.random_bool(0.7).then_some(count))
                }
            };
            let step = if rng.random_bool(0.1) { Step::Undone(vec![step]) } else { step };
            assert!(state.apply(&step));
            record.steps.push(step);
        }
        let instant = 100 + 10 * turn as u64;
        record.began = Tick(instant - rng.random_range(1..30));
        record.ended = Tick(instant + rng.random_range(1..30));
        if rng.random_bool(0.2) {
            record.outcome = Outcome::Rerun;
        } else {
            states.push(state);
        }
        record
    });
    History { maps: 1, keys: 2, ..history(records) }
}

fn some_order_fits(state: &Model, left: &[&Record]) -> bool {
    left.is_empty()
        || (0..left.len()).any(|index| {
            let mut rest = left.to_vec();
            let next = rest.remove(index);
            rest.iter().all(|other| other.ended >= next.began)
                && state.after(next).is_ok_and(|state| some_order_fits(&state, &rest))
        })
}

#[test]
fn the_checker_agrees_with_trying_every_order() {
    let mut rng = SmallRng::seed_from_u64(1);
    let (mut passed, mut failed) = (0, 0);
    for _ in 0..20_000 {
        let history = doubtful_history(&mut rng);
        let records: Vec<_> = history.records().map(|(_, record)| record).collect();
        let result = check(&history);
        assert_eq!(
            result.is_ok(),
            some_order_fits(&Model::empty(1, 2), &records),
            "{result:?} for {history:#?}"
        );
        *(if result.is_ok() { &mut passed } else { &mut failed }) += 1;
    }
    assert!(passed > 2_000 && failed > 2_000, "{passed} passed and {failed} failed");
}
