//! What the two skip lists share: a bottom list in key order, whose nodes each point to a value.

use std::borrow::Borrow;
use std::ops::{Bound, RangeBounds};

use txmedley::nbtc::{Anchor, Conflict, Link, Op, Payload, Pile, Ptr, Seen, Step, To};

use crate::Item;
use crate::api::{Place, scan};

/// The tag of a link whose own node is leaving that list. A marked link never changes again.
pub(crate) const MARK: u8 = 1;

pub(crate) fn is_marked<N: 'static>(link: Seen<'_, To<N>>) -> bool {
    link.value().tag() == MARK
}

pub(crate) struct Value<V> {
    pub(crate) value: V,
    pub(crate) payload: Payload, // tx
}

/// Makes a step change a node's value from `old` to `new`. Either may be null.
///
/// # Safety
/// `old` is the only link to its value, and `new` is new.
pub(crate) unsafe fn swap_value<'op, K, V: Item>(
    step: &mut Step<'_, 'op>,
    pile: &Pile<K, V>,
    key: &K,
    old: Seen<'op, To<Value<V>>>,
    new: Ptr<'op, Value<V>>,
) {
    step.cas(old, new);
    if let Some(value) = old.value().get() {
        pile.remove(step, &value.payload); // tx
        // SAFETY: the caller's promise.
        unsafe { step.retire(old.value()) };
    }
    if let Some(Value { value, payload }) = new.get() {
        pile.add(step, payload, key, value); // tx
    }
}

/// Where a key is, or would be, in the bottom list.
pub(crate) struct Gap<'op, N> {
    /// The last unmarked link before it. An insertion there would have to change this.
    pub(crate) edge: Seen<'op, To<N>>,
    /// The node at it or after it. Only marked nodes lie between `edge` and this.
    pub(crate) node: Ptr<'op, N>,
}

impl<'op, N: 'static> Gap<'op, N> {
    /// Confirms that a key is absent, of which `node` is not the node.
    pub(crate) fn confirm(&self, op: &Op<'op>) -> Result<(), Conflict> {
        if self.edge.value() == self.node { op.confirm(self.edge) } else { self.require(op) } // tx
    }

    /// The same, after loads beyond the edge. A removed node there does not show that the key has ever been absent, since one
    /// transaction can take it out and put it back. So the edge must still be as it was.
    pub(crate) fn require(&self, op: &Op<'op>) -> Result<(), Conflict> {
        // tx
        op.step(|step| {
            step.require(self.edge); // tx
            Ok(())
        })
    }
}

pub(crate) struct Parts<'op, C: Chain> {
    pub(crate) key: &'op C::Key,
    /// Null if the key is absent.
    pub(crate) value: &'op Link<Value<C::Value>>,
    pub(crate) next: &'op Link<C::Node>,
}

pub(crate) trait Chain: Sized + 'static {
    type Key: Item + Ord;
    type Value: Item;
    type Node: 'static;

    fn parts(node: Ptr<'_, Self::Node>) -> Option<Parts<'_, Self>>;

    /// Passes the keys that `is_before` accepts, and changes nothing.
    fn skim<'op>(&'op self, op: &Op<'op>, is_before: impl Fn(&Self::Key) -> bool) -> Gap<'op, Self::Node>;
}

/// The first node after `last`, or else from `start`. The transaction depends on the gap before it.
fn seek<'op, C: Chain<Key: Borrow<Q>>, Q: Ord + ?Sized>(
    op: &Op<'op>,
    list: &'op C,
    last: Option<&C::Key>,
    start: Bound<&Q>,
) -> Ptr<'op, C::Node> {
    let start = (last.map_or(start, |last| Bound::Excluded(last.borrow())), Bound::Unbounded);
    loop {
        let gap = list.skim(op, |key| !start.contains(key.borrow()));
        if op.confirm(gap.edge).is_ok() {
            return gap.node;
        }
    }
}

pub(crate) fn range<C: Chain<Key: Borrow<Q>>, Q: Ord + ?Sized>(
    anchor: &Anchor<C>,
    bounds: impl RangeBounds<Q>,
) -> impl std::iter::FusedIterator<Item = (C::Key, C::Value)> {
    let mut last = Ptr::null();
    // SAFETY: it keeps only `last`.
    unsafe {
        scan(anchor, move |op, list, place| {
            let mut node = match C::parts(last) {
                Some(last) if place == Place::Kept => op.read(last.next),
                last => seek(op, list, last.map(|last| last.key), bounds.start_bound()),
            };
            let end = (Bound::Unbounded, bounds.end_bound());
            loop {
                let Parts { key, value, next } =
                    C::parts(node).filter(|node| end.contains(node.key.borrow()))?;
                if let Some(Value { value, .. }) = op.read(value).get() {
                    let pair = (key.clone(), value.clone());
                    last = node;
                    return Some(pair);
                }
                node = op.read(next);
            }
        })
    }
}

/// `iter` and `range`, for a map whose root is a [`Chain`].
macro_rules! chain_api {
    ($map:ident) => {
        impl<K: $crate::Item + Ord, V: $crate::Item> $map<K, V> {
            /// Clones of the pairs, in key order. See [`range`](Self::range).
            pub fn iter(&self) -> impl std::iter::FusedIterator<Item = (K, V)> {
                self.range::<K, _>(..)
            }

            /// Clones of the pairs whose keys are within `bounds`, in key order. Reversed bounds give nothing.
            ///
            /// Outside a transaction it shows the map as it was when this was called. Inside one it also shows the
            /// transaction's writes, and the transaction depends only on the stretch that has been walked.
            pub fn range<Q: Ord + ?Sized, R: std::ops::RangeBounds<Q>>(
                &self,
                bounds: R,
            ) -> impl std::iter::FusedIterator<Item = (K, V)>
            where
                K: std::borrow::Borrow<Q>,
            {
                $crate::chain::range(&self.anchor, bounds)
            }
        }
    };
}
pub(crate) use chain_api;
