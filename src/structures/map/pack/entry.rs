//! How a pack holds one pair: the key, the value, and in a durable map the payload's id.
//!
//! A write copies the bytes of the pair's neighbours, which is only right for `Copy` types. So any other key or value,
//! and a large one, has a node that stays where it is, and the entry has a pointer in its place.

use std::alloc::Layout;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr;

use super::Stride;
use crate::nbtc::{Block, PayloadId, prefetch};

/// A key is inline if it fits this, and a value if it does so together with the key's part.
const INLINE_BYTES: usize = 32;

/// Room for the largest entry.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
pub(super) struct Words([u64; INLINE_BYTES / 8 + 2]);
pub(super) type Room = MaybeUninit<Words>;

/// Where a key or a value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Part {
    pub(super) offset: u8,
    pub(super) has_node: bool,
}

impl Part {
    /// The part for a type that comes after `before` bytes, and the layout that it has in the entry.
    const fn new(before: usize, layout: Layout, is_copy: bool) -> (Self, Layout) {
        let fits = layout.align() <= Block::ALIGN
            && before.next_multiple_of(layout.align()) + layout.size() <= INLINE_BYTES;
        let has_node = !(is_copy && fits);
        let layout = if has_node { Layout::new::<u64>() } else { layout };
        (Self { offset: before.next_multiple_of(layout.align()) as u8, has_node }, layout)
    }

    #[inline]
    fn key<K>() -> Self {
        let inline = const { Self::new(0, Layout::new::<K>(), true).0 };
        Self { offset: 0, has_node: inline.has_node || !is_copy::<K>() }
    }
}

/// Where the parts of a map's entries are.
#[derive(Clone, Copy, Debug)]
pub(super) struct Form {
    pub(super) key: Part,
    pub(super) value: Part,
    /// Where the value's part ends.
    end: u8,
    /// At least 8.
    align: u8,
}

impl Form {
    const fn new<K, V>(key_is_copy: bool, value_is_copy: bool) -> Self {
        let (key, first) = Part::new(0, Layout::new::<K>(), key_is_copy);
        let (value, second) = Part::new(first.size(), Layout::new::<V>(), value_is_copy);
        let align = if first.align() > 8 || second.align() > 8 { Block::ALIGN } else { 8 };
        Self { key, value, end: value.offset + second.size() as u8, align: align as u8 }
    }

    /// An optimised build reduces this to a constant.
    #[inline]
    pub(super) fn of<K, V>() -> Self {
        match (is_copy::<K>(), is_copy::<V>()) {
            (true, true) => const { Self::new::<K, V>(true, true) },
            (true, false) => const { Self::new::<K, V>(true, false) },
            (false, true) => const { Self::new::<K, V>(false, true) },
            (false, false) => const { Self::new::<K, V>(false, false) },
        }
    }

    #[inline]
    pub(super) fn has_nodes(self) -> bool {
        self.key.has_node | self.value.has_node
    }

    #[inline]
    pub(super) fn stride(self) -> Stride {
        Stride(self.end.max(1).next_multiple_of(self.align).into())
    }

    /// The id is in an entry's last bytes.
    pub(super) fn stride_with_id(self) -> Stride {
        Stride((usize::from(self.end) + size_of::<PayloadId>()).next_multiple_of(self.align.into()))
    }
}

/// Whether `T: Copy`, which stable Rust cannot ask of a type parameter directly.
///
/// [`Iterator::fuse`] is documented to add nothing to a [`FusedIterator`], and the probe is one only for a `Copy`
/// type. If std stopped doing that the answer would be `false`, which is always safe. The choice ignores
/// lifetimes, which is harmless: a type that is `Copy` for any has no destructor and no interior mutability.
#[inline]
fn is_copy<T>() -> bool {
    /// Ends once, and then goes on.
    struct Probe<T>(bool, PhantomData<T>);

    impl<T> Iterator for Probe<T> {
        type Item = ();

        #[inline]
        fn next(&mut self) -> Option<()> {
            std::mem::replace(&mut self.0, true).then_some(())
        }
    }

    impl<T: Copy> FusedIterator for Probe<T> {}

    let mut probe = Probe::<T>(false, PhantomData).fuse();
    !std::mem::needs_drop::<T>() && probe.next().is_none() && probe.next().is_some()
}

/// An entry where it lies.
#[derive(Clone, Copy)]
pub(crate) struct RawEntry<'a>(*const u8, PhantomData<&'a Room>);

impl<'a> RawEntry<'a> {
    /// # Safety
    /// There is an entry at `address`. Neither its key nor its value changes or is freed during `'a`.
    #[inline]
    pub(super) unsafe fn new(address: *const u8) -> Self {
        Self(address, PhantomData)
    }

    #[inline]
    pub(super) fn address(self) -> *const u8 {
        self.0
    }

    /// The address of the part's node, if it has one.
    ///
    /// # Safety
    /// The entry has the part.
    #[inline]
    pub(super) unsafe fn node(self, part: Part) -> Option<u64> {
        // SAFETY: the caller's promise.
        part.has_node.then(|| unsafe { self.0.add(part.offset.into()).cast::<u64>().read() })
    }

    /// # Safety
    /// The entry has the part, which is a `T`.
    #[inline]
    unsafe fn get<T>(self, part: Part) -> &'a T {
        let in_node = |address| ptr::with_exposed_provenance(address as usize);
        // SAFETY: the caller's promise.
        unsafe { &*self.node(part).map_or(self.0.add(part.offset.into()).cast(), in_node) }
    }

    /// # Safety
    /// The entry has the part.
    #[inline]
    pub(super) unsafe fn prefetch(self, part: Part) {
        // SAFETY: the caller's promise.
        if let Some(address) = unsafe { self.node(part) } {
            prefetch(ptr::without_provenance::<u8>(address as usize));
        }
    }

    /// # Safety
    /// The key is a `K`.
    #[inline]
    pub(crate) unsafe fn key<K>(self) -> &'a K {
        // SAFETY: the caller's promise.
        unsafe { self.get(Part::key::<K>()) }
    }

    /// # Safety
    /// The key is a `K`.
    #[inline]
    pub(super) unsafe fn prefetch_key<K>(self) {
        // SAFETY: the caller's promise.
        unsafe { self.prefetch(Part::key::<K>()) };
    }

    /// # Safety
    /// The entry is of a map from `K` to `V`.
    #[inline]
    pub(crate) unsafe fn typed<K, V>(self) -> EntryRef<'a, K, V> {
        EntryRef(self, PhantomData)
    }
}

/// An entry whose types are known.
pub(crate) struct EntryRef<'a, K, V>(pub(super) RawEntry<'a>, PhantomData<&'a (K, V)>);

impl<'a, K, V> EntryRef<'a, K, V> {
    #[inline]
    pub(crate) fn key(self) -> &'a K {
        // SAFETY: the type's invariant.
        unsafe { self.0.key() }
    }

    #[inline]
    pub(crate) fn value(self) -> &'a V {
        // SAFETY: the type's invariant.
        unsafe { self.0.get(Form::of::<K, V>().value) }
    }

    #[inline]
    pub(crate) fn raw(self) -> RawEntry<'a> {
        self.0
    }

    /// Asks for the pair's nodes.
    #[inline]
    pub(crate) fn prefetch(self) {
        let Form { key, value, .. } = Form::of::<K, V>();
        // SAFETY: the type's invariant.
        [key, value].into_iter().for_each(|part| unsafe { self.0.prefetch(part) });
    }

    #[inline]
    pub(crate) fn copied(self) -> Entry<'a, K, V> {
        let mut room = Room::uninit();
        // SAFETY: every entry fits, and holds only `Copy` types and pointers.
        unsafe { self.0.0.copy_to_nonoverlapping((&raw mut room).cast(), Form::of::<K, V>().stride().0) };
        Entry(room, PhantomData)
    }
}

impl<K, V> Clone for EntryRef<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for EntryRef<'_, K, V> {}

/// A copy of an entry, which outlasts its pack. It does not own its nodes.
pub(crate) struct Entry<'op, K, V>(Room, PhantomData<&'op (K, V)>);

impl<K, V> Entry<'_, K, V> {
    #[inline]
    pub(crate) fn get(&self) -> EntryRef<'_, K, V> {
        // SAFETY: `copied` wrote an entry, whose nodes outlive `self`.
        unsafe { RawEntry::new((&raw const self.0).cast()).typed() }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::{Form, Room};

    #[derive(Clone, Copy)]
    #[repr(align(32))]
    struct Aligned;

    #[derive(Clone)]
    struct OnlyClone;

    /// Whether the key and the value have nodes, and an entry's size without and with an id.
    fn form<K, V>() -> (bool, bool, usize, usize) {
        let form = Form::of::<K, V>();
        assert!(form.stride_with_id().0 <= size_of::<Room>());
        (form.key.has_node, form.value.has_node, form.stride().0, form.stride_with_id().0)
    }

    #[test]
    #[cfg(target_pointer_width = "64")]
    fn only_small_copy_types_are_held_in_the_entry() {
        assert_eq!(form::<u64, (u32, &str)>(), (false, false, 32, 40));
        assert_eq!(form::<(), ()>(), (false, false, 8, 8));
        assert_eq!(form::<u8, u128>(), (false, false, 32, 48));
        assert_eq!(form::<[u128; 2], u8>(), (false, true, 48, 48));
        let values = [
            form::<u64, String>(),
            form::<u64, OnlyClone>(),
            form::<u64, Mutex<u8>>(),
            form::<u64, [u64; 4]>(),
            form::<u8, Aligned>(),
        ];
        assert_eq!(values, [(false, true, 16, 24); 5]);
        let keys = [form::<String, u8>(), form::<[u64; 5], u8>(), form::<Aligned, u8>()];
        assert_eq!(keys, [(true, false, 16, 24); 3]);
        assert_eq!(form::<String, String>(), (true, true, 16, 24));
    }
}
