//! A pair on its way into a pack.

use std::cell::{Cell, UnsafeCell};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;

use super::entry::{Form, Part, Room};
use super::{EntryRef, RawEntry};
use crate::nbtc::{PayloadId, Ptr};

/// The parts whose nodes a change brings, and takes from an entry that it replaces.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Parts {
    None,
    Value,
    Both,
}

/// A [`Draft`], whatever its types.
pub(crate) struct Newcomer {
    /// Only the id is written after it is made.
    room: UnsafeCell<Room>,
    /// The nodes that are its own, until a change has linked them.
    pub(super) owns: Cell<Parts>,
    /// The payload that a store is loading it from, which is not to be journalled again.
    pub(super) stored: Option<PayloadId>,
}

impl Newcomer {
    #[inline]
    pub(super) fn entry(&self) -> RawEntry<'_> {
        // SAFETY: a draft has written the key and the value, and frees no node while it is borrowed.
        unsafe { RawEntry::new(self.room.get().cast()) }
    }

    /// # Safety
    /// The room has the part, which is a `T`.
    #[inline]
    unsafe fn write<T: Send + 'static>(&mut self, part: Part, item: T) {
        // SAFETY: the caller's promise. The draft frees the node, unless a change links it.
        unsafe {
            let place = self.room.get().byte_add(part.offset.into());
            if part.has_node {
                place.cast::<u64>().write(Ptr::allocate(item).bits())
            } else {
                place.cast::<T>().write(item)
            }
        }
    }
}

/// A pair that an operation may insert, made once for all its tries.
pub(crate) struct Draft<K: Send + 'static, V: Send + 'static>(Newcomer, PhantomData<(K, V)>);

impl<K: Send + 'static, V: Send + 'static> Draft<K, V> {
    /// # Safety
    /// The room has a key, whose node, if it has one, outlives the draft or is among those that it `owns`.
    #[inline]
    unsafe fn with_value(mut new: Newcomer, value: V) -> Self {
        // SAFETY: the form is that of the types.
        unsafe { new.write(Form::of::<K, V>().value, value) };
        Self(new, PhantomData)
    }

    #[inline]
    pub(crate) fn new(key: K, value: V, stored: Option<PayloadId>) -> Self {
        let mut new =
            Newcomer { room: UnsafeCell::new(Room::uninit()), owns: Cell::new(Parts::Both), stored };
        // SAFETY: the form is that of the types.
        unsafe {
            new.write(Form::of::<K, V>().key, key);
            Self::with_value(new, value)
        }
    }

    /// A pair that shares the key of `old`, which thus need not be cloned.
    ///
    /// # Safety
    /// It is used only to replace `old`, and is dropped within the operation.
    #[inline]
    pub(crate) unsafe fn succeeding(old: EntryRef<'_, K, V>, value: V) -> Self {
        let new =
            Newcomer { room: UnsafeCell::new(Room::uninit()), owns: Cell::new(Parts::Value), stored: None };
        // SAFETY: the key's part is all that comes before the value's.
        unsafe {
            old.0
                .address()
                .copy_to_nonoverlapping(new.room.get().cast(), Form::of::<K, V>().value.offset.into());
            Self::with_value(new, value)
        }
    }

    #[inline]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: the key is a `K`.
        unsafe { self.0.entry().key() }
    }

    /// # Safety
    /// It is from [`Self::succeeding`], and no change has linked it.
    pub(crate) unsafe fn into_value(self) -> V {
        let (form, entry) = (Form::of::<K, V>(), self.0.entry());
        // SAFETY: the value is all that the draft owns.
        unsafe {
            let value = std::ptr::read(entry.typed::<K, V>().value());
            entry.node(form.value).inspect(|&address| Ptr::<ManuallyDrop<V>>::destroy(address));
            std::mem::forget(self);
            value
        }
    }

    #[inline]
    pub(crate) fn newcomer(&self) -> &Newcomer {
        &self.0
    }
}

impl<K: Send + 'static, V: Send + 'static> Drop for Draft<K, V> {
    #[inline]
    fn drop(&mut self) {
        /// Frees the value even if the key's destructor panics.
        struct Node<T: Send + 'static>(Option<u64>, PhantomData<T>);

        impl<T: Send + 'static> Drop for Node<T> {
            #[inline]
            fn drop(&mut self) {
                // SAFETY: the draft owns the node.
                self.0.inspect(|&address| unsafe { Ptr::<T>::destroy(address) });
            }
        }

        let (Form { key, value, .. }, entry, owns) = (Form::of::<K, V>(), self.0.entry(), self.0.owns.get());
        // SAFETY: the form is that of the types.
        let (key, value) = unsafe { (entry.node(key), entry.node(value)) };
        let key = Node::<K>(key.filter(|_| owns == Parts::Both), PhantomData);
        drop((key, Node::<V>(value.filter(|_| owns != Parts::None), PhantomData)));
    }
}
