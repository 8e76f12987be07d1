//! How a pack holds one pair.
//!
//! A write copies the bytes of the pair's neighbours, which is only right for `Copy` types. So other pairs, and
//! large ones, each have a node that stays where it is, and the entry points to that.

use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::mem::MaybeUninit;

use crate::nbtc::{Op, Ptr};

#[repr(C)]
pub(crate) struct Pair<K, V> {
    pub(crate) key: K,
    pub(crate) value: V,
}

/// An entry that a search can compare without going to the node.
#[repr(C)]
struct Keyed<'op, K, V> {
    key: MaybeUninit<K>,
    node: Ptr<'op, Pair<K, V>>,
}

/// Room for the largest entry.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
struct Room([MaybeUninit<u64>; 4]);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    /// The entry is the [`Pair`].
    Inline,
    /// The entry is a [`Keyed`].
    Keyed,
    /// The entry is a pointer to the pair.
    Pointer,
}

impl Form {
    /// An optimised build reduces this to a constant.
    #[inline(always)]
    pub(super) fn of<K, V>() -> Self {
        const fn fits<T>() -> bool {
            size_of::<T>() <= size_of::<Room>() && align_of::<T>() <= align_of::<Room>()
        }
        if fits::<Pair<K, V>>() && is_copy::<K>() && is_copy::<V>() {
            Self::Inline
        } else if fits::<Keyed<'_, K, V>>() && is_copy::<K>() {
            Self::Keyed
        } else {
            Self::Pointer
        }
    }
}

#[inline(always)]
pub(super) fn entry_bytes<K, V>() -> usize {
    match Form::of::<K, V>() {
        Form::Inline => size_of::<Pair<K, V>>(),
        Form::Keyed => size_of::<Keyed<'_, K, V>>(),
        Form::Pointer => size_of::<Ptr<'_, Pair<K, V>>>(),
    }
}

/// Whether `T: Copy`, which stable Rust cannot ask of a type parameter directly.
///
/// [`Iterator::fuse`] is documented to add nothing to a [`FusedIterator`], and the probe is one only for a `Copy`
/// type. If std stopped doing that the answer would be `false`, which is always safe. The choice ignores
/// lifetimes, which is harmless: a type that is `Copy` for any has no destructor and no interior mutability.
#[inline(always)]
fn is_copy<T>() -> bool {
    /// Ends once, and then goes on.
    struct Probe<T>(bool, PhantomData<T>);

    impl<T> Iterator for Probe<T> {
        type Item = ();

        #[inline(always)]
        fn next(&mut self) -> Option<()> {
            std::mem::replace(&mut self.0, true).then_some(())
        }
    }

    impl<T: Copy> FusedIterator for Probe<T> {}

    let mut probe = Probe::<T>(false, PhantomData).fuse();
    probe.next().is_none() && probe.next().is_some()
}

/// An entry where it lies.
pub(crate) struct EntryRef<'a, K, V> {
    pub(super) address: *const u8,
    pair: PhantomData<&'a Pair<K, V>>,
}

impl<'a, K, V> EntryRef<'a, K, V> {
    /// # Safety
    /// There is an entry at `address`. Neither it nor its node changes or is freed during `'a`.
    #[inline(always)]
    pub(super) unsafe fn new(address: *const u8) -> Self {
        Self { address, pair: PhantomData }
    }

    /// The pair's node, if it has one.
    #[inline(always)]
    pub(super) fn node(self) -> Option<Ptr<'a, Pair<K, V>>> {
        // SAFETY: the entry has the form of its types.
        unsafe {
            match Form::of::<K, V>() {
                Form::Inline => None,
                Form::Keyed => Some((*self.address.cast::<Keyed<'a, K, V>>()).node),
                Form::Pointer => Some(*self.address.cast()),
            }
        }
    }

    #[inline(always)]
    pub(crate) fn pair(self) -> &'a Pair<K, V> {
        // SAFETY: an entry with no node is the pair.
        unsafe { &*self.node().map_or(self.address.cast(), |node| node.address().cast_const()) }
    }

    #[inline(always)]
    pub(crate) fn key(self) -> &'a K {
        if Form::of::<K, V>() == Form::Pointer {
            return &self.pair().key;
        }
        // SAFETY: both other forms begin with the key.
        unsafe { &*self.address.cast() }
    }

    /// Asks for the pair's node.
    #[inline(always)]
    pub(crate) fn prefetch(self) {
        if let Some(node) = self.node() {
            crate::sync::prefetch(node.address());
        }
    }

    /// Asks for the pair's node, if the key is only there.
    #[inline(always)]
    pub(crate) fn prefetch_key(self) {
        if Form::of::<K, V>() == Form::Pointer {
            self.prefetch();
        }
    }

    #[inline(always)]
    pub(crate) fn copied(self) -> Entry<'a, K, V> {
        let mut entry = Entry::blank();
        // SAFETY: every entry fits, and holds only `Copy` types and pointers.
        unsafe { self.address.copy_to_nonoverlapping((&raw mut entry.room).cast(), entry_bytes::<K, V>()) };
        entry
    }
}

impl<K, V> Clone for EntryRef<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for EntryRef<'_, K, V> {}

/// An entry outside any pack. It does not own its node.
pub(crate) struct Entry<'op, K, V> {
    room: Room,
    node: PhantomData<&'op Pair<K, V>>,
}

impl<K, V> Entry<'_, K, V> {
    #[inline(always)]
    fn blank() -> Self {
        Self { room: Room([MaybeUninit::uninit(); _]), node: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> EntryRef<'_, K, V> {
        // SAFETY: both callers of `blank` write an entry, whose node outlives `self`.
        unsafe { EntryRef::new((&raw const self.room).cast()) }
    }
}

impl<K, V> Clone for Entry<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Entry<'_, K, V> {}

/// A pair that an operation may insert. Its node is allocated only once it is needed, and then once for all tries.
pub(crate) struct Draft<'op, K, V> {
    loose: Option<Pair<K, V>>,
    node: Ptr<'op, Pair<K, V>>,
}

impl<'op, K: Send + Sync + 'static, V: Send + Sync + 'static> Draft<'op, K, V> {
    #[inline(always)]
    pub(crate) fn new(key: K, value: V) -> Self {
        Self { loose: Some(Pair { key, value }), node: Ptr::null() }
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> &K {
        &self.loose.as_ref().or(self.node.get()).expect("a draft has its pair").key
    }

    /// The entry, whose node the operation's next successful step keeps, as with [`Op::alloc`].
    #[inline(always)]
    pub(crate) fn entry(&mut self, op: &Op<'op>) -> Entry<'op, K, V> {
        let form = Form::of::<K, V>();
        if let Some(pair) = self.loose.take_if(|_| form != Form::Inline) {
            self.node = op.alloc(pair);
        }
        let mut entry = Entry::blank();
        let room = &raw mut entry.room;
        // SAFETY: the form's type fits the room, and what is copied by its bytes is `Copy`.
        unsafe {
            match (&self.loose, form) {
                (Some(pair), _) => room.cast::<Pair<K, V>>().copy_from_nonoverlapping(pair, 1),
                (None, Form::Keyed) => {
                    let key = MaybeUninit::new(std::ptr::read(self.key()));
                    room.cast::<Keyed<'op, K, V>>().write(Keyed { key, node: self.node });
                }
                (None, _) => room.cast::<Ptr<'op, Pair<K, V>>>().write(self.node),
            }
        }
        entry
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::Form;

    #[test]
    fn only_small_copy_types_are_held_in_the_entry() {
        #[derive(Clone, Copy)]
        #[repr(align(32))]
        struct Aligned;
        #[derive(Clone)]
        struct OnlyClone;

        assert_eq!([Form::of::<u64, (u32, &str)>(), Form::of::<(), ()>()], [Form::Inline; 2]);
        let keyed = [
            Form::of::<u64, String>(),
            Form::of::<u64, OnlyClone>(),
            Form::of::<u64, Mutex<u8>>(),
            Form::of::<u64, [u64; 4]>(),
            Form::of::<u8, Aligned>(),
        ];
        assert_eq!(keyed, [Form::Keyed; 5]);
        let pointers = [Form::of::<String, u8>(), Form::of::<[u64; 4], u8>(), Form::of::<Aligned, u8>()];
        assert_eq!(pointers, [Form::Pointer; 3]);
    }
}
