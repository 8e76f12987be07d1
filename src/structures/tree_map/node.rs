//! The tree, its nodes, and the descent to a leaf.

use crate::nbtc::{Counter, Link, Op, Payloads, Ptr, Seen, Step, To, prefetch};
use crate::structures::{Item, MARKED};

/// The tag of a pointer that leads to a [`Leaf`].
const LEAF: u8 = 2;

pub(crate) struct Leaf<K, V> {
    pub(super) key: K,
    pub(super) value: V,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Priority(pub(super) u32);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Left,
    Right,
}

impl Side {
    #[inline(always)]
    pub(super) fn right_if(right: bool) -> Self {
        if right { Self::Right } else { Self::Left }
    }

    #[inline(always)]
    pub(super) fn other(self) -> Self {
        Self::right_if(self == Self::Left)
    }
}

/// Keys less than `key` are on the left, and the rest on the right. Both sides have a leaf.
#[repr(C)]
pub(crate) struct Branch<K, V> {
    edges: [Link<Self>; 2],
    pub(super) key: K,
    pub(super) priority: Priority,
}

impl<K: Item, V: Item> Branch<K, V> {
    #[inline(always)]
    pub(super) fn new(key: K, priority: Priority) -> Self {
        Self { edges: Default::default(), key, priority }
    }

    #[inline(always)]
    pub(super) fn edge(&self, side: Side) -> &Link<Self> {
        &self.edges[side as usize]
    }
}

/// What an edge holds: null (at an empty root), a branch, or a tagged pointer to a leaf.
pub(super) type Child<'op, K, V> = Ptr<'op, Branch<K, V>>;
pub(super) type Edge<'op, K, V> = Seen<'op, To<Branch<K, V>>>;

pub(super) enum Target<'op, K, V> {
    Branch(&'op Branch<K, V>),
    /// Null at an empty root.
    Leaf(Ptr<'op, Leaf<K, V>>),
    /// The edge belongs to a branch that has been unlinked.
    Marked,
}

/// The only way to follow a [`Child`].
#[inline(always)]
pub(super) fn target<K, V>(child: Child<'_, K, V>) -> Target<'_, K, V> {
    match child.tag() {
        0 => child.get().map_or(Target::Leaf(Ptr::null()), Target::Branch),
        // SAFETY: only `leaf_child` sets this tag.
        LEAF => Target::Leaf(unsafe { child.with_tag(0).cast() }),
        _ => Target::Marked,
    }
}

#[inline(always)]
pub(super) fn leaf_child<K, V>(leaf: Ptr<'_, Leaf<K, V>>) -> Child<'_, K, V> {
    // SAFETY: `target` casts it back before it is followed.
    unsafe { leaf.cast() }.with_tag(LEAF)
}

/// Marks both edges of the branch `child`, and retires it.
///
/// # Safety
/// The step unlinks the branch, and the edges are its own.
#[inline(always)]
pub(super) unsafe fn retire_branch<'op, K: Item, V: Item>(
    step: &mut Step<'_, 'op>,
    child: Child<'op, K, V>,
    edges: [Edge<'op, K, V>; 2],
) {
    edges.into_iter().for_each(|edge| step.cas(edge, edge.value().with_tag(MARKED)));
    // SAFETY: every cell of the branch changes.
    unsafe { step.retire(child) };
}

/// The end of a descent.
pub(super) struct Landing<'op, K, V> {
    /// The edge to the leaf. It changes when a key in the leaf's range is inserted, replaced or removed.
    pub(super) edge: Edge<'op, K, V>,
    pub(super) leaf: Ptr<'op, Leaf<K, V>>,
}

pub(crate) struct Tree<K, V> {
    pub(super) root: Link<Branch<K, V>>,
    pub(super) count: Counter,
    pub(super) payloads: Payloads<K, V>,
    /// `Drop` cannot ask for the bounds that freeing needs.
    free: unsafe fn(&Self),
}

/// Goes down from `from` as `steer` says, which gets each branch and the edge to it. `None` if it meets a mark.
#[inline(always)]
pub(super) fn descend<'op, K: Item, V: Item>(
    op: &Op<'op>,
    from: &'op Link<Branch<K, V>>,
    mut steer: impl FnMut(Edge<'op, K, V>, &'op Branch<K, V>) -> Side,
) -> Option<Landing<'op, K, V>> {
    let mut edge = op.load(from);
    loop {
        match target(edge.value()) {
            Target::Branch(branch) => {
                // A branch may straddle two cache lines. The key's is needed first.
                prefetch(branch);
                edge = op.load(branch.edge(steer(edge, branch)));
            }
            Target::Leaf(leaf) => return Some(Landing { edge, leaf }),
            Target::Marked => return None,
        }
    }
}

impl<K: Item, V: Item> Tree<K, V> {
    pub(super) fn new(payloads: Payloads<K, V>) -> Self {
        Self { root: Link::default(), count: Counter::new(), payloads, free: Self::free }
    }

    /// # Safety
    /// Nothing uses the tree again.
    unsafe fn free(&self) {
        // SAFETY: each linked node has one edge to it, and is freed after its own edges have been read.
        unsafe {
            let mut pending = vec![self.root.load_exclusive()];
            while let Some(child) = pending.pop() {
                match target(child) {
                    Target::Branch(branch) => {
                        pending.extend(branch.edges.iter().map(|edge| edge.load_exclusive()));
                        child.free();
                    }
                    Target::Leaf(leaf) if !leaf.is_null() => self.payloads.free(leaf),
                    Target::Leaf(_) | Target::Marked => {}
                }
            }
        }
    }
}

impl<K, V> Drop for Tree<K, V> {
    fn drop(&mut self) {
        // SAFETY: this is the last use.
        unsafe { (self.free)(self) };
    }
}
