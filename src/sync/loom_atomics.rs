//! Atomics for loom, which has no 128-bit type and treats `SeqCst` accesses as acquire and release.
//!
//! A fence before each `SeqCst` load restores the one ordering that this loses, store before load.

use std::ops::Deref;
use std::sync::Mutex;

use loom::sync::atomic::{self, Ordering, fence};

macro_rules! fenced {
    ($name:ident $(<$param:ident>)?, $value:ty) => {
        pub(crate) struct $name$(<$param>)?(atomic::$name$(<$param>)?);

        impl$(<$param>)? $name$(<$param>)? {
            pub(crate) fn new(value: $value) -> Self {
                Self(atomic::$name::new(value))
            }

            pub(crate) fn load(&self, order: Ordering) -> $value {
                if order == Ordering::SeqCst {
                    fence(order);
                }
                self.0.load(order)
            }
        }

        impl$(<$param>)? Default for $name$(<$param>)? {
            fn default() -> Self {
                Self::new(Default::default())
            }
        }

        impl$(<$param>)? Deref for $name$(<$param>)? {
            type Target = atomic::$name$(<$param>)?;

            fn deref(&self) -> &Self::Target {
                &self.0
            }
        }
    };
}

fenced!(AtomicBool, bool);
fenced!(AtomicU64, u64);
fenced!(AtomicUsize, usize);
fenced!(AtomicPtr<T>, *mut T);

/// Holds an index into a table of the values seen so far. Equal values share an index, so ABA shows.
pub(crate) struct AtomicU128 {
    index: AtomicUsize,
    values: Mutex<Vec<u128>>,
}

impl AtomicU128 {
    pub(crate) fn new(value: u128) -> Self {
        Self { index: AtomicUsize::new(0), values: Mutex::new(vec![value]) }
    }

    fn index_of(&self, value: u128) -> usize {
        let mut values = self.values.lock().unwrap();
        values.iter().position(|&known| known == value).unwrap_or_else(|| {
            values.push(value);
            values.len() - 1
        })
    }

    fn value_at(&self, index: usize) -> u128 {
        self.values.lock().unwrap()[index]
    }

    pub(crate) fn load(&self, order: Ordering) -> u128 {
        self.value_at(self.index.load(order))
    }

    /// Stands for a plain store, so it orders nothing.
    pub(crate) fn store(&self, value: u128, _: Ordering) {
        self.index.store(self.index_of(value), Ordering::Relaxed);
    }

    pub(crate) fn compare_exchange(
        &self,
        old: u128,
        new: u128,
        won: Ordering,
        lost: Ordering,
    ) -> Result<u128, u128> {
        let result = self.index.compare_exchange(self.index_of(old), self.index_of(new), won, lost);
        result.map(|_| old).map_err(|index| self.value_at(index))
    }
}
