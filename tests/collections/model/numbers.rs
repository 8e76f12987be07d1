//! The models hold numbers. A structure holds each as a `u64`, which lies in its pack, or as a [`Probe`], which has a
//! node of its own and counts its drops.

use std::cell::Cell;
use std::ops::{Bound, Range};

use proptest::prelude::*;

use crate::support::{Bounds, Data, Ledger, Probe};

thread_local! {
    static LEDGER: Cell<Option<&'static Ledger>> = const { Cell::new(None) };
}

pub trait Number: Data {
    fn of(number: u64) -> Self;
    fn number(&self) -> u64;

    fn into_number(self) -> u64 {
        self.number()
    }

    fn bounds((low, high): Bounds<u64>) -> Bounds<Self> {
        (low.map(Self::of), high.map(Self::of))
    }

    fn numbers((key, value): (Self, Self)) -> (u64, u64) {
        (key.number(), value.number())
    }
}

impl Number for u64 {
    fn of(number: u64) -> u64 {
        number
    }

    fn number(&self) -> u64 {
        *self
    }
}

impl Number for Probe {
    fn of(number: u64) -> Probe {
        LEDGER.get().expect("a program is running").probe(number)
    }

    fn number(&self) -> u64 {
        self.id
    }
}

pub fn dropping_each_probe_once(program: &dyn Fn()) {
    let ledger = Ledger::new();
    LEDGER.set(Some(ledger));
    program();
    assert_eq!(ledger.alive(), 0, "probes outlive their manager");
}

/// Mostly one of a few, so that operations meet.
pub fn key() -> BoxedStrategy<u64> {
    prop_oneof![4 => 0..12u64, 2 => 0..150u64].boxed()
}

/// Often enough keys to resize a table, split a leaf or rotate a tree.
pub fn keys() -> BoxedStrategy<Range<u64>> {
    (key(), 0..250u64).prop_map(|(start, count)| start..start + count).boxed()
}

pub fn bounds() -> BoxedStrategy<Bounds<u64>> {
    let bound = || {
        prop_oneof![key().prop_map(Bound::Included), key().prop_map(Bound::Excluded), Just(Bound::Unbounded)]
    };
    (bound(), bound()).boxed()
}

/// A predicate that accepts every number, none, or any share of them in runs of any length.
#[derive(Clone, Copy, Debug)]
pub struct Sieve {
    period: u64,
    accepted: u64,
}

impl Sieve {
    pub fn accepts(self, number: u64) -> bool {
        number % self.period < self.accepted
    }
}

pub fn sieve() -> BoxedStrategy<Sieve> {
    (prop_oneof![1..5u64, 1..100u64], any::<u64>())
        .prop_map(|(period, choice)| Sieve { period, accepted: choice % (period + 1) })
        .boxed()
}
