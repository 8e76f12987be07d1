//! What the three maps share: their operations in terms of an [`Index`], and their public methods.

mod api;
mod ops;
mod range;

pub(super) use api::{map_api, ordered_map_api};
pub(super) use ops::*;
pub(super) use range::{Direction, Ordered, Scan, end, pop};

use super::Item;
use crate::nbtc::{Anchor, Conflict, Counter, Op, Ptr};

/// What an insertion does about a key that is present, with the result to return.
pub(crate) enum Present<R> {
    Keep(R),
    Replace(R),
}

/// The root of a map.
pub(crate) trait Index: Send + Sync + Sized + 'static {
    type Key: Item;
    type Value: Item;

    fn count(&self) -> &Counter;

    /// Inserts the pair, or asks `on_present` and returns its result. All user code runs before the step, so
    /// its panic changes nothing.
    fn put<'op, R>(
        &'op self,
        op: &Op<'op>,
        key: Self::Key,
        value: Self::Value,
        on_present: impl FnMut(&Self::Value) -> Present<R>,
    ) -> Option<R>;

    /// Removes everything. The operation is in a transaction.
    fn clear<'op>(&'op self, op: &Op<'op>) -> Result<(), Conflict>;

    /// Called after an operation that changed the number of keys.
    fn resized<'op>(&'op self, _op: &Op<'op>, _anchor: &Anchor<Self>) {}

    /// Called after `clear`.
    fn cleared(_op: &Op<'_>, _anchor: &Anchor<Self>) {}
}

/// A map that can be searched by `Q`.
pub(crate) trait Lookup<Q: ?Sized>: Index {
    /// Where a key was found.
    type Found<'op>: Copy;

    /// Confirms the key's presence or absence.
    fn find<'op>(
        &'op self,
        op: &Op<'op>,
        key: &Q,
    ) -> Option<(Self::Found<'op>, &'op Self::Key, &'op Self::Value)>;

    /// Gives the key that was found a new value. It is the operation's last use of its allocations, unless it
    /// fails.
    fn overwrite<'op>(
        &'op self,
        op: &Op<'op>,
        found: Self::Found<'op>,
        value: Self::Value,
    ) -> Result<(), Conflict>;

    /// Removes the key, and returns what `copy` made of its value beforehand.
    fn remove<'op, R>(&'op self, op: &Op<'op>, key: &Q, copy: impl FnMut(&Self::Value) -> R) -> Option<R>;
}

/// A node that is allocated only once it is needed, and then once for all of an operation's tries.
pub(super) enum Draft<'op, N, P = N> {
    Loose(Option<N>),
    Placed(Ptr<'op, P>),
}

impl<'op, N, P: std::borrow::Borrow<N>> Draft<'op, N, P> {
    #[inline(always)]
    pub(super) fn new(node: N) -> Self {
        Self::Loose(Some(node))
    }

    #[inline(always)]
    pub(super) fn get(&self) -> &N {
        let node = match self {
            Self::Loose(node) => node.as_ref(),
            Self::Placed(node) => node.get().map(P::borrow),
        };
        node.expect("a draft has its node")
    }

    #[inline(always)]
    pub(super) fn place(&mut self, alloc: impl FnOnce(N) -> Ptr<'op, P>) -> Ptr<'op, P> {
        let placed = match self {
            Self::Loose(node) => alloc(node.take().expect("a draft has its node")),
            Self::Placed(node) => *node,
        };
        *self = Self::Placed(placed);
        placed
    }
}
