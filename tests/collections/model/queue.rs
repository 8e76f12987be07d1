//! `Queue`, against `VecDeque`.

use std::collections::VecDeque;
use std::time::Duration;

use proptest::prelude::*;
use txmedley::Queue;

use super::program::{Modelled, Wait, check, poll_once, wait};
use crate::support::watched;

#[derive(Clone, Debug)]
pub enum Op {
    Push(u64),
    /// Inside a transaction it does not wait.
    Pop(Option<Wait>),
    Look,
    Clear,
}

impl Modelled for Queue<u64> {
    type Op = Op;
    type Model = VecDeque<u64>;

    fn apply(&self, op: &Op, model: &mut Self::Model) {
        match *op {
            Op::Push(item) => (self.push(item), model.push_back(item)).0,
            Op::Pop(_) => assert_eq!(self.pop(), model.pop_front()),
            Op::Look => self.compare(model),
            Op::Clear => (self.clear(), model.clear()).0,
        }
    }

    fn apply_alone(&self, op: &Op, model: &mut Self::Model) {
        let Op::Pop(Some(wait)) = op else { return self.apply(op, model) };
        let item = match wait {
            Wait::Blocking if !model.is_empty() => Some(self.pop_wait()),
            Wait::Blocking | Wait::Timeout => self.pop_timeout(Duration::ZERO),
            Wait::Async => poll_once(self.pop_async()),
        };
        assert_eq!(item, model.pop_front());
    }

    fn compare(&self, model: &Self::Model) {
        assert_eq!((self.len(), self.is_empty()), (model.len(), model.is_empty()));
        assert_eq!((self.peek(), &VecDeque::from_iter(self.iter())), (model.front().copied(), model));
    }
}

#[test]
fn a_queue_behaves_as_a_vec_deque() {
    watched(|| {
        let ops = prop_oneof![
            10 => any::<u64>().prop_map(Op::Push),
            8 => proptest::option::weighted(0.75, wait()).prop_map(Op::Pop),
            3 => Just(Op::Look),
            1 => Just(Op::Clear),
        ];
        check(ops.boxed(), &|tx| Box::new(Queue::new(tx)));
    });
}
