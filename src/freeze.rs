//! Points at which a test can stop a thread, or count its work. They compile to nothing in any other build.

/// A place inside a commit, a search, a resize, a rotation or a wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Point {
    /// The descriptor is written, and nothing is installed.
    Prepared,
    /// One more entry is installed.
    Installed,
    /// The stamp is taken, and the reads are not validated.
    Stamped,
    /// About to decide.
    Validated,
    /// Decided, and nothing is released.
    Decided,
    /// One more entry is released.
    Released,
    /// About to release a cell of another thread's descriptor.
    Settling,
    /// A transaction has just taken the priority ticket.
    TicketTaken,
    /// A resize has made its new table, and not published it.
    ResizeBegun,
    /// One more bucket is moved, uncommitted.
    BucketMoved,
    /// One more tree node is copied for a rotation, uncommitted.
    Rotating,
    /// A skip list's search is about to load its leaf, or has just done so.
    Landing,
    /// A store's flusher has taken one more thread's commits.
    LaneDrained,
    /// An operation has loaded one more cell.
    Loaded,
    /// A walk over a manager's slots has come to one more.
    SlotVisited,
    /// About to pause for another thread.
    Waiting,
}

#[cfg(any(test, feature = "test-hooks"))]
thread_local! {
    /// It has no destructor, so a thread's other thread-locals do not notice it.
    static HOOK: std::cell::Cell<Option<*const dyn Fn(Point)>> = const { std::cell::Cell::new(None) };
}

/// Runs `body`, calling `hook` at each point that this thread passes meanwhile.
#[cfg(any(test, feature = "test-hooks"))]
#[allow(dead_code, reason = "the model builds leave out the tests that freeze threads")]
pub fn with_hook<T>(hook: impl Fn(Point) + 'static, body: impl FnOnce() -> T) -> T {
    struct Restore(Option<*const dyn Fn(Point)>);

    impl Drop for Restore {
        fn drop(&mut self) {
            HOOK.set(self.0);
        }
    }

    let _outer = Restore(HOOK.replace(Some(&raw const hook)));
    body()
}

#[inline]
pub(crate) fn at(_point: Point) {
    #[cfg(any(test, feature = "test-hooks"))]
    if let Some(hook) = HOOK.get() {
        // SAFETY: `with_hook` takes the hook away before it drops it.
        unsafe { (*hook)(_point) };
    }
}
