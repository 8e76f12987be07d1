//! `TxCell`, against a variable.

use std::mem;

use proptest::prelude::*;
use txmedley::TxCell;

use super::numbers::Number;
use super::program::{Modelled, check};
use crate::support::{Probe, watched};

#[derive(Clone, Debug)]
pub enum Op {
    Set(u64),
    Replace(u64),
    Update(u64),
    Modify(u64),
    Look,
}

impl<T: Number> Modelled for TxCell<T> {
    type Op = Op;
    type Model = u64;

    fn apply(&self, op: &Op, model: &mut u64) {
        match *op {
            Op::Set(value) => (self.set(T::of(value)), *model = value).0,
            Op::Replace(value) => assert_eq!(self.replace(T::of(value)).number(), mem::replace(model, value)),
            Op::Update(mask) => {
                *model ^= mask;
                assert_eq!(self.update(|value| T::of(value.number() ^ mask)).number(), *model);
            }
            Op::Modify(mask) => {
                let old = self.modify(|value| mem::replace(value, T::of(value.number() ^ mask)));
                assert_eq!(old.number(), mem::replace(model, *model ^ mask));
            }
            Op::Look => self.compare(model),
        }
    }

    fn compare(&self, model: &u64) {
        assert_eq!((self.get().number(), self.read(|value| !value.number())), (*model, !model));
    }
}

#[test]
fn a_cell_behaves_as_a_variable() {
    watched(|| {
        let with = |op: fn(u64) -> Op| any::<u64>().prop_map(op);
        let ops =
            prop_oneof![with(Op::Set), with(Op::Replace), with(Op::Update), with(Op::Modify), Just(Op::Look)]
                .boxed();
        check(ops.clone(), &|tx| Box::new(TxCell::new(tx, 0_u64)));
        check(ops, &|tx| Box::new(TxCell::new(tx, Probe::of(0))));
    });
}
