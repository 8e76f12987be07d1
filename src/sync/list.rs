//! A `Vec` for one thread that changes through `&self`, as a `Cell` does.

use std::cell::UnsafeCell;

/// It lends out no reference to an item, so code that re-enters the library cannot invalidate one.
pub(crate) struct List<T>(UnsafeCell<Vec<T>>);

impl<T: Copy> List<T> {
    /// A buffer that has grown past this is not kept by [`Self::trim`].
    const KEPT_BYTES: usize = 64 << 10;

    /// `work` neither allocates nor reaches the list in another way.
    #[inline]
    fn with<R>(&self, work: impl FnOnce(&mut Vec<T>) -> R) -> R {
        // SAFETY: the type is not `Sync`, and no other reference to the vector exists while `work` runs.
        work(unsafe { &mut *self.0.get() })
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.with(|items| items.len())
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    fn is_full(&self) -> bool {
        self.with(|items| items.len() == items.capacity())
    }

    #[inline]
    pub(crate) fn get(&self, at: usize) -> Option<T> {
        self.with(|items| items.get(at).copied())
    }

    #[inline]
    pub(crate) fn last(&self) -> Option<T> {
        self.with(|items| items.last().copied())
    }

    /// The items from position `first` on.
    #[inline]
    pub(crate) fn iter_from(&self, first: usize) -> impl Iterator<Item = T> + Clone {
        (first..).map_while(|at| self.get(at))
    }

    #[inline]
    pub(crate) fn push(&self, item: T) {
        self.push_or(item, || ());
    }

    /// Pushes, but first calls `make_room` if the buffer is full.
    #[inline]
    pub(crate) fn push_or(&self, item: T, make_room: impl FnOnce()) {
        if self.is_full() {
            make_room();
            self.grow();
        }
        self.with(|items| {
            // SAFETY: there is room now.
            unsafe {
                items.as_mut_ptr().add(items.len()).write(item);
                items.set_len(items.len() + 1);
            }
        });
    }

    #[cold]
    #[inline(never)]
    fn grow(&self) {
        self.edit(|items| items.reserve(1));
    }

    #[inline]
    pub(crate) fn pop(&self) -> Option<T> {
        self.with(Vec::pop)
    }

    /// Pops, unless only `floor` items are left.
    #[inline]
    pub(crate) fn pop_above(&self, floor: usize) -> Option<T> {
        if self.len() > floor { self.pop() } else { None }
    }

    #[inline]
    pub(crate) fn swap_remove(&self, at: usize) -> T {
        self.with(|items| items.swap_remove(at))
    }

    #[inline]
    pub(crate) fn truncate(&self, len: usize) {
        self.with(|items| items.truncate(len));
    }

    #[inline]
    pub(crate) fn clear(&self) {
        self.with(Vec::clear);
    }

    #[inline]
    pub(crate) fn replace(&self, items: Vec<T>) -> Vec<T> {
        self.with(|own| std::mem::replace(own, items))
    }

    /// Lends the whole vector. The list is empty meanwhile.
    #[inline]
    pub(crate) fn edit<R>(&self, work: impl FnOnce(&mut Vec<T>) -> R) -> R {
        let mut items = self.replace(Vec::new());
        let result = work(&mut items);
        self.replace(items);
        result
    }

    /// Gives back the buffer of an empty list, if it is large.
    #[inline]
    pub(crate) fn trim(&self) {
        if self.with(|items| items.capacity() * size_of::<T>() > Self::KEPT_BYTES && items.is_empty()) {
            self.replace(Vec::new());
        }
    }
}

impl<T> Default for List<T> {
    fn default() -> Self {
        Self(UnsafeCell::default())
    }
}
