//! An array that only grows, and whose items never move.

use std::marker::PhantomData;
use std::ptr;

use super::{AtomicPtr, MODELLED, Ordering::SeqCst};

const BUCKETS: usize = if MODELLED { 6 } else { 32 };

/// Bucket `b` holds `2^b` items, which are made together when one of them is first asked for.
pub(crate) struct Shelf<T> {
    buckets: [AtomicPtr<T>; BUCKETS],
    items: PhantomData<T>,
}

/// The bucket of an index, and its place there.
#[inline]
fn locate(index: usize) -> (usize, usize) {
    let bucket = (index + 1).ilog2() as usize;
    (bucket, index + 1 - (1 << bucket))
}

impl<T> Shelf<T> {
    #[inline]
    fn bucket(&self, bucket: usize) -> Option<&[T]> {
        // SAFETY: a bucket is null, or is from `add_bucket` and lives as long as the shelf.
        unsafe { ptr::slice_from_raw_parts(self.buckets[bucket].load(SeqCst), 1 << bucket).as_ref() }
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<&T> {
        let (bucket, place) = locate(index);
        Some(&self.bucket(bucket)?[place])
    }

    /// Every item that has been made.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        (0..BUCKETS).filter_map(|bucket| self.bucket(bucket)).flatten()
    }
}

impl<T: Default> Shelf<T> {
    #[inline]
    pub(crate) fn get_or_make(&self, index: usize) -> &T {
        let (bucket, place) = locate(index);
        &self.bucket(bucket).unwrap_or_else(|| self.add_bucket(bucket))[place]
    }

    #[cold]
    fn add_bucket(&self, bucket: usize) -> &[T] {
        let items = Box::into_raw((0..1 << bucket).map(|_| T::default()).collect::<Box<[_]>>());
        if self.buckets[bucket].compare_exchange(ptr::null_mut(), items.cast(), SeqCst, SeqCst).is_err() {
            // SAFETY: another thread's bucket won, so ours was never shared.
            drop(unsafe { Box::from_raw(items) });
        }
        self.bucket(bucket).expect("one thread or another has added it")
    }
}

impl<T> Default for Shelf<T> {
    fn default() -> Self {
        Self { buckets: std::array::from_fn(|_| AtomicPtr::default()), items: PhantomData }
    }
}

impl<T> Drop for Shelf<T> {
    fn drop(&mut self) {
        for (bucket, items) in self.buckets.iter().enumerate() {
            let items = items.load(SeqCst);
            if !items.is_null() {
                // SAFETY: it is the box that `add_bucket` made, and no borrow of the shelf is left.
                drop(unsafe { Box::from_raw(ptr::slice_from_raw_parts_mut(items, 1 << bucket)) });
            }
        }
    }
}
