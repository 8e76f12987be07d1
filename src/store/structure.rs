//! Opening a structure that is made with the kit.

use std::any::type_name;
use std::sync::Arc;

use super::collections::open;
use super::encoder::Storable;
use super::error::Error;
use super::registry::{IfAbsent, Opened};
use super::stored::{Item, Stored};
use super::{Collection, Store};
use crate::nbtc::{Backing, Payload, Pile};

#[derive(Clone)]
struct Structure<S>(S);

impl<S: Send + Sync + 'static> Opened for Structure<S> {
    fn is_sole(&self) -> bool {
        false
    }
}

fn pairs<K: Storable, V: Storable>(stored: &Stored<'_>) -> Result<Vec<(K, V, Payload)>, Error> {
    Ok(stored
        .to_vec()?
        .into_iter()
        .map(|Item { key, value, id }| (key, value, Payload::stored(id)))
        .collect())
}

impl Store {
    /// The durable structure called `name`, which is created empty if there is none. It is one of your own, made with the
    /// [kit](crate::nbtc) on [this store's manager](Self::manager).
    ///
    /// It is stored as the built-in collection `C` is, so tools and upgrades take it for one, and a later run may open it
    /// as either. [`CollectionKind`](super::CollectionKind) says what the pairs of each are. An upgrade comes before
    /// the first call.
    ///
    /// The first call gives `rebuild` the pile for the structure to keep, and the stored pairs in no order. Each goes in a
    /// node with its payload, and the pile ignores what is done until `rebuild` returns. It must not use the store. Later
    /// calls give clones of its result.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// use txmedley::{HashMap, Store};
    ///
    /// let store = Store::open(dir.path())?;
    /// HashMap::open(&store, "ages")?.insert("ada".to_owned(), 36_u8);
    /// store.close()?;
    ///
    /// let store = Store::open(dir.path())?;
    /// let oldest = store.open_structure::<HashMap<String, u8>, _>("ages", |_pile, pairs| {
    ///     Ok(pairs.into_iter().map(|(_name, age, _payload)| age).max())
    /// })?;
    /// assert_eq!(oldest, Some(36));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`HashMap::open`](crate::HashMap::open). The reason that `rebuild` gives becomes an [`Error::Unreadable`].
    pub fn open_structure<C: Collection, S: Clone + Send + Sync + 'static>(
        &self,
        name: &str,
        rebuild: impl FnOnce(Pile<C::Key, C::Value>, Vec<(C::Key, C::Value, Payload)>) -> Result<S, &'static str>,
    ) -> Result<S, Error> {
        let opened = open(self, (name, IfAbsent::Create), C::KIND, None, |payloads, stored, _| {
            let pairs = pairs(stored)?;
            let backing = Backing::default();
            let structure = rebuild(Pile(Some(Arc::clone(&backing))), pairs)
                .map_err(|reason| stored.unreadable(type_name::<S>(), &reason))?;
            backing.get_or_init(|| {
                (self.manager().shared().downgrade(), payloads.0.expect("an opened collection is durable"))
            });
            Ok(Structure(structure))
        });
        opened.map(|Structure(structure)| structure)
    }
}
