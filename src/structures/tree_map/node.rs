//! The tree, its branches, and the descent to a leaf.

use crate::nbtc::pack::{Contents, PackLink, Sorted};
use crate::nbtc::{Link, Op, Payloads, Ptr, Step};
use crate::structures::map::{Leaf, LeafCell};
use crate::structures::{Item, MARKED};

/// The tag of a pointer that leads to a [`Branch`].
const BRANCH: u8 = 2;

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
    edges: [PackLink<K, V, Sorted>; 2],
    pub(super) key: K,
    pub(super) priority: Priority,
}

impl<K: Item, V: Item> Branch<K, V> {
    /// A branch that is kept if the step commits, and an edge's pointer to it.
    pub(super) fn alloc<'op>(
        step: &mut Step<'_, 'op>,
        key: K,
        priority: Priority,
    ) -> (&'op Self, Child<'op, K, V>) {
        let branch = step.alloc(Self { edges: Default::default(), key, priority });
        // SAFETY: `target` casts it back before it is followed.
        (branch.get().expect("a branch was allocated"), unsafe { branch.cast() }.with_tag(BRANCH))
    }

    #[inline(always)]
    pub(super) fn edge(&self, side: Side) -> &PackLink<K, V, Sorted> {
        &self.edges[side as usize]
    }
}

/// What an edge holds: a leaf, or a tagged pointer to a branch.
pub(super) type Child<'op, K, V> = Leaf<'op, K, V>;
pub(super) type Edge<'op, K, V> = LeafCell<'op, K, V>;

pub(super) enum Target<'op, K, V> {
    Branch(&'op Branch<K, V>),
    Leaf(Leaf<'op, K, V>),
    /// The edge belongs to a branch that has been unlinked.
    Marked,
}

/// The only way to follow a [`Child`].
#[inline(always)]
pub(super) fn target<K, V>(child: Child<'_, K, V>) -> Target<'_, K, V> {
    match child.tag() {
        // SAFETY: only `Branch::alloc` sets this tag, and its pointers have no hint.
        BRANCH => Target::Branch(unsafe { child.cast().get_tagged(BRANCH) }),
        0 => Target::Leaf(child),
        _ => Target::Marked,
    }
}

/// # Safety
/// `child` leads to a branch.
unsafe fn branch_ptr<K, V>(child: Child<'_, K, V>) -> Ptr<'_, Branch<K, V>> {
    // SAFETY: passed on to the caller.
    unsafe { child.cast() }
}

/// Marks both edges of the branch `child`, and retires it.
///
/// # Safety
/// The step unlinks the branch, and the edges are its own.
pub(super) unsafe fn retire_branch<'op, K: Item, V: Item>(
    step: &mut Step<'_, 'op>,
    child: Child<'op, K, V>,
    edges: [Edge<'op, K, V>; 2],
) {
    edges.into_iter().for_each(|edge| step.cas(edge, edge.value().with_tag(MARKED)));
    // SAFETY: every cell of the branch changes.
    unsafe { step.retire(branch_ptr(child)) };
}

pub(crate) struct Tree<K, V> {
    pub(super) root: PackLink<K, V, Sorted>,
    pub(super) contents: Contents<K, V, Sorted>,
}

/// Goes down from `from` as `steer` says, which gets each branch and the edge to it. Returns the edge to a leaf,
/// or `None` if it meets a mark.
#[inline(always)]
pub(super) fn descend<'op, K: Item, V: Item>(
    op: &Op<'op>,
    from: &'op PackLink<K, V, Sorted>,
    mut steer: impl FnMut(Edge<'op, K, V>, &'op Branch<K, V>) -> Side,
) -> Option<Edge<'op, K, V>> {
    let mut edge = op.load(from);
    loop {
        match target(edge.value()) {
            Target::Branch(branch) => {
                // A branch may straddle two cache lines. The key's is needed first.
                crate::nbtc::prefetch(branch);
                edge = op.load(branch.edge(steer(edge, branch)));
            }
            Target::Leaf(_) => return Some(edge),
            Target::Marked => return None,
        }
    }
}

impl<K: Item, V: Item> Tree<K, V> {
    pub(super) fn new(payloads: Payloads<K, V>) -> Self {
        Self { root: Link::default(), contents: Contents::new(payloads) }
    }

    /// # Safety
    /// Nothing uses the tree again.
    pub(super) unsafe fn free(&self) {
        // SAFETY: each linked node has one edge to it, and is freed after its own edges have been read.
        unsafe {
            let mut pending = vec![self.root.load_exclusive()];
            while let Some(child) = pending.pop() {
                match target(child) {
                    Target::Branch(branch) => {
                        pending.extend(branch.edges.iter().map(|edge| edge.load_exclusive()));
                        branch_ptr(child).free();
                    }
                    Target::Leaf(leaf) => Contents::free(leaf),
                    Target::Marked => unreachable!("a linked branch has no marks"),
                }
            }
        }
    }
}
