//! Values that cannot be cloned.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::tx::in_transaction;

/// Lets an in-memory collection hold any `Send` value, such as a connection, a file or a channel's end.
///
/// Clones share the one value. Whoever removes it from its collection can [`take`](Self::take) it after the commit,
/// and so close it at a known moment. Otherwise it is dropped with the last clone.
///
/// ```
/// use txmedley::{HashMap, Resource, TxManager};
///
/// let clients = HashMap::new(&TxManager::new());
/// let (sender, inbox) = std::sync::mpsc::channel();
/// clients.set("ada", Resource::new(sender));
///
/// clients.get("ada").and_then(|client| client.with(|sender| sender.send("hello")));
/// drop(clients.remove("ada").and_then(|client| client.take()));
/// assert!(inbox.iter().eq(["hello"])); // The channel has closed.
/// ```
pub struct Resource<T>(Arc<Mutex<Option<T>>>);

impl<T> Resource<T> {
    /// Wraps `value`.
    #[must_use]
    pub fn new(value: T) -> Self {
        Self(Arc::new(Mutex::new(Some(value))))
    }

    fn lock(&self) -> MutexGuard<'_, Option<T>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Lends the value to `work`, unless it has been taken: a snapshot or an earlier `get` can outlive that.
    ///
    /// The value has a lock of its own, so other calls on this resource wait meanwhile, and `work` must make none. What
    /// `work` does is no part of a transaction: it is not rolled back, and happens again if the closure reruns.
    ///
    /// ```
    /// let log = txmedley::Resource::new(Vec::new());
    /// assert_eq!(log.with(|lines| lines.push("opened")), Some(()));
    /// log.take();
    /// assert_eq!(log.with(|lines| lines.len()), None);
    /// ```
    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        self.lock().as_mut().map(work)
    }

    /// Whether the two are clones of one resource.
    ///
    /// ```
    /// # use txmedley::{HashMap, Resource, TxManager};
    /// let (clients, mine) = (HashMap::new(&TxManager::new()), Resource::new("first connection"));
    /// clients.set("ada", Resource::new("second connection"));
    /// assert!(clients.remove_if("ada", |client| client.ptr_eq(&mine)).is_none());
    /// ```
    #[must_use]
    pub fn ptr_eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Takes the value out, from all clones. Only the first call gets it.
    ///
    /// ```
    /// let file = txmedley::Resource::new("log");
    /// assert_eq!((file.clone().take(), file.take()), (Some("log"), None));
    /// ```
    ///
    /// # Panics
    /// Inside a transaction, whose rollback could not put it back.
    pub fn take(&self) -> Option<T> {
        assert!(
            !in_transaction(),
            "txmedley: a Resource was taken inside a transaction; return it from the closure, and take it afterwards"
        );
        self.lock().take()
    }
}

/// Another handle to the same value.
impl<T> Clone for Resource<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> fmt::Debug for Resource<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Resource").finish_non_exhaustive()
    }
}
