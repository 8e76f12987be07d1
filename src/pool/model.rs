//! The commit under loom, whose atomics cannot live in a mapping.

use std::collections::BTreeMap;

use crate::sync::{AtomicU64, AtomicWide};

/// The few atomics that a model touches, by offset.
#[derive(Default)]
pub(super) struct Atomics {
    pub(super) narrow: BTreeMap<usize, AtomicU64>,
    pub(super) wide: BTreeMap<usize, AtomicWide>,
}

#[cfg(all(test, loom))]
mod loom_models {
    use std::sync::Arc;

    use super::*;
    use crate::mwcas;
    use crate::pool::commit::{Stage, Swap, commit};
    use crate::pool::layout::ROOTS_START;
    use crate::pool::log::{Record, Slot};
    use crate::pool::memory::Memory;
    use crate::pool::patience::Patience;
    use crate::pool::spill::Spills;

    const A: usize = ROOTS_START;
    const B: usize = ROOTS_START + 16;

    #[test]
    fn a_reader_that_meets_a_descriptor_while_it_is_reused_releases_no_wrong_value() {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(3);
        model.check(|| {
            let record = Record::all().next().unwrap().offset();
            let atomics = Atomics {
                narrow: (record..record + 48).step_by(8).map(|offset| (offset, AtomicU64::new(0))).collect(),
                wide: [A, B].map(|offset| (offset, AtomicWide::new(0))).into(),
            };
            let memory = Arc::new(Memory::modelled(atomics, ROOTS_START));
            let read = |memory: &Memory, offset| {
                mwcas::read(&Stage { memory, spills: &Spills::new(), patience: &Patience::new() }, offset)
                    .unwrap()
                    .value
            };
            let reader = loom::thread::spawn({
                let memory = memory.clone();
                move || (read(&memory, B), read(&memory, A))
            });
            // A new slot each time, so that the second commit overwrites the first one's descriptor.
            for step in 0..2 {
                let mut swaps = [Swap::new(A, step, step + 1), Swap::new(B, 10 * step, 10 * (step + 1))];
                let stage = Stage { memory: &memory, spills: &Spills::new(), patience: &Patience::new() };
                while commit(stage, &mut Slot::new(0), &mut swaps, None, &mut |_, _| {
                    Some(mwcas::Stamp::BIRTH)
                })
                .is_err()
                {}
            }
            let (b, a) = reader.join().unwrap();
            assert!(b % 10 == 0 && b / 10 <= a && a <= 2, "read {b}, then {a}");
            assert_eq!((read(&memory, A), read(&memory, B)), (2, 20));
        });
    }
}
