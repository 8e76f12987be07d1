//! The tree, its branches, and the descent to a leaf.

use std::marker::PhantomData;

use crate::nbtc::{Garbage, Link, Op, Ptr, Step};
use crate::structures::map::pack::{Contents, Sorted};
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
    #[inline]
    pub(super) fn right_if(right: bool) -> Self {
        if right { Self::Right } else { Self::Left }
    }

    #[inline]
    pub(super) fn other(self) -> Self {
        Self::right_if(self == Self::Left)
    }
}

/// Keys less than `key` are on the left, and the rest on the right. Both sides have a leaf.
#[repr(C)]
pub(crate) struct Branch<K> {
    edges: [Link<Sorted>; 2],
    pub(super) key: K,
    pub(super) priority: Priority,
}

impl<K: Item> Branch<K> {
    /// A branch that is kept if the step commits, and an edge's pointer to it.
    pub(super) fn alloc<'op>(
        step: &mut Step<'_, 'op>,
        key: K,
        priority: Priority,
    ) -> (&'op Self, Child<'op>) {
        let branch = step.alloc(Self { edges: Default::default(), key, priority });
        // SAFETY: `target` casts it back before it is followed.
        (branch.get().expect("a branch was allocated"), unsafe { branch.cast() }.with_tag(BRANCH))
    }

    #[inline]
    pub(super) fn edge(&self, side: Side) -> &Link<Sorted> {
        &self.edges[side as usize]
    }
}

/// What an edge holds: a leaf, or a tagged pointer to a branch.
pub(super) type Child<'op> = Leaf<'op>;
pub(super) type Edge<'op> = LeafCell<'op>;

pub(super) enum Target<'op, K> {
    Branch(&'op Branch<K>),
    Leaf(Leaf<'op>),
    /// The edge belongs to a branch that has been unlinked.
    Marked,
}

/// The only way to follow a [`Child`].
#[inline]
pub(super) fn target<K>(child: Child<'_>) -> Target<'_, K> {
    if child.tag() & BRANCH != 0 {
        // SAFETY: only `Branch::alloc` sets this tag, and its pointers have no hint.
        return Target::Branch(unsafe { child.cast().get_tagged(BRANCH) });
    }
    if child.tag() == 0 { Target::Leaf(child) } else { Target::Marked }
}

/// # Safety
/// `child` leads to a branch.
unsafe fn branch_ptr<K>(child: Child<'_>) -> Ptr<'_, Branch<K>> {
    // SAFETY: passed on to the caller.
    unsafe { child.cast() }
}

/// Marks both edges of the branch `child`, and retires it.
///
/// # Safety
/// The step unlinks the branch, and the edges are its own.
pub(super) unsafe fn retire_branch<'op, K: Item>(
    step: &mut Step<'_, 'op>,
    child: Child<'op>,
    edges: [Edge<'op>; 2],
) {
    edges.into_iter().for_each(|edge| step.cas(edge, edge.value().with_tag(MARKED)));
    // SAFETY: every cell of the branch changes.
    unsafe { step.retire(branch_ptr::<K>(child)) };
}

pub(crate) struct Tree<K> {
    pub(super) root: Link<Sorted>,
    pub(super) contents: Contents,
    keys: PhantomData<Branch<K>>,
}

/// Goes down from `from` as `steer` says, which gets each branch and the edge to it. Returns the edge to a leaf,
/// or `None` if it meets a mark.
#[inline]
pub(super) fn descend<'op, K: Item>(
    op: &Op<'op>,
    from: &'op Link<Sorted>,
    mut steer: impl FnMut(Edge<'op>, &'op Branch<K>) -> Side,
) -> Option<Edge<'op>> {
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

impl<K: Item> Tree<K> {
    pub(super) fn empty(contents: Contents) -> Self {
        Self { root: Link::default(), contents, keys: PhantomData }
    }

    /// # Safety
    /// Nothing uses the tree again.
    pub(super) unsafe fn give_away(&self, take: &mut dyn FnMut(Garbage)) {
        // SAFETY: each linked node has one edge to it, and is freed after its own edges have been read.
        unsafe {
            let mut pending = vec![self.root.load_exclusive()];
            while let Some(child) = pending.pop() {
                match target::<K>(child) {
                    Target::Branch(branch) => {
                        pending.extend(branch.edges.iter().map(|edge| edge.load_exclusive()));
                        take(branch_ptr::<K>(child).garbage());
                    }
                    Target::Leaf(leaf) => self.contents.dismantle(leaf, take),
                    Target::Marked => unreachable!("a linked branch has no marks"),
                }
            }
        }
    }
}
