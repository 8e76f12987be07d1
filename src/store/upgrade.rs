//! Changing a collection's types.

use std::any::TypeId;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use super::Store;
use super::catalog::{CollectionInfo, CollectionKind, Label, Record};
use super::codec::{Converter, Named, quote, quote_stored};
use super::disk::Access;
use super::encoder::PairCodec;
use super::error::{Error, Limit, Result};
use super::format::Batch;
use super::handle::outside_transaction;
use super::kinds::{Collection, Entry, Kind};
use super::lock;
use super::progress::{Meter, Phase};
use super::registry::check_length;
use super::rewrite::{Bodies, Rewrite};

type Cause = Box<dyn std::error::Error + Send + Sync>;
type CodecOf<C> = PairCodec<<C as Kind>::Key, <C as Kind>::Value>;

/// How often a migration hands over its entries, and reports progress.
const PIECES_PER_SEGMENT: u64 = 32;

impl Store {
    /// Brings the collection `name` up to date with the types of `C`. It does nothing if the collection is current or
    /// absent, so call it at every start, before opening the collection.
    ///
    /// Fields and variants are matched by name, as serde would match them in JSON. So a type may gain a variant, or a
    /// field with a default or an `Option`; reorder either; rename either with `#[serde(alias)]`; or widen a number. One
    /// kind of map, or of set, may become another. The change is durable when this returns, and a crash leaves all of it
    /// or none.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// use serde::{Deserialize, Serialize};
    /// use txmedley::{Queue, Store};
    ///
    /// #[derive(Clone, Serialize, Deserialize)]
    /// struct Job { id: u64, owner: Option<String> }
    /// # #[derive(Clone, Serialize, Deserialize)]
    /// # struct Old { id: u32 }
    /// # Queue::open(&Store::open(dir.path())?, "jobs")?.push(Old { id: 7 });
    ///
    /// let store = Store::open(dir.path())?; // its jobs are `{id: u32}`
    /// store.upgrade::<Queue<Job>>("jobs")?;
    /// let jobs: Queue<Job> = Queue::open(&store, "jobs")?;
    /// assert!(matches!(jobs.pop(), Some(Job { id: 7, owner: None })));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Unconvertible`] if an entry would lose anything; [`Error::WrongType`] if the kind holds other things;
    /// [`Error::InUse`] if the collection has a handle; or as for [`delete_collection`](Self::delete_collection). The
    /// collection is then as it was, unless the store has failed: it then reopens with all of the change or none.
    pub fn upgrade<C: Collection>(&self, name: &str) -> Result<(), Error> {
        outside_transaction("upgrade")?;
        self.shared.report(self.upgrade_to::<C>(name))
    }

    fn upgrade_to<C: Kind>(&self, name: &str) -> Result<()> {
        let codec = CodecOf::<C>::new();
        let (wanted, state) = (codec.info(name, C::KIND), self.registry.lock_for(name)?);
        self.shared.ensure_usable()?;
        let Some(found) = state.collections.get(name) else { return Ok(()) };
        let (stored, types) = (&found.listing.info, TypeId::of::<(C::Key, C::Value)>());
        let looks_current = stored.matches(&wanted);
        if looks_current
            && (codec.is_complete() || found.handle.as_ref().is_some_and(|(_, own)| *own == types))
        {
            return Ok(());
        } else if !stored.can_be_read_as(&wanted) {
            return Err(stored.mismatch(&wanted));
        }

        let rewrite = Rewrite::begin(self, state, wanted)?;
        let reader = Reader::<C>::new(&rewrite, &codec);
        if looks_current && reader.is_current()? {
            return Ok(());
        }
        let (keys, may_repeat) = (Mutex::new(Vec::new()), !reader.key.keeps_distinct());
        rewrite.stored().load(Phase::Converting, &|payloads| {
            let (mut named, mut bodies, mut own_keys) = (Named::default(), Bodies::default(), Vec::new());
            for payload in payloads {
                let (key, value) = reader.read(payload.body, &mut named)?;
                let encoded = bodies.push(|out| codec.encode(&key, &value, out));
                encoded.map_err(|error| reader.refuse(payload.body, error.into()))?;
                own_keys.extend(may_repeat.then_some(key));
            }
            lock(&keys).append(&mut own_keys);
            rewrite.add(&mut bodies)
        })?;
        check_keys::<C>(name, std::mem::take(&mut lock(&keys)))?;
        rewrite.commit(None)
    }

    /// Converts each entry of the collection `name` from what an `Old` holds to what a `New` does, unless a migration with
    /// this `label` has been called for that name before. Call a chain of them at every start, oldest first.
    ///
    /// The label is stored with the change, or alone if there is no such collection. So one that is created later is
    /// never converted. Entries are read as [`upgrade`](Self::upgrade) would read them for `Old`, and `convert` gets
    /// them in that collection's order. The change is durable when this returns, and a crash leaves all of it or none.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// use txmedley::{HashMap, Store};
    ///
    /// type Prices<T> = HashMap<String, T>;
    /// # Prices::open(&Store::open(dir.path())?, "prices")?.set("tea".into(), 2.5_f64);
    ///
    /// let store = Store::open(dir.path())?;
    /// store.migrate::<Prices<f64>, Prices<u64>>("prices", "to cents", |(item, dollars)| {
    ///     Ok((item, u64::try_from((dollars * 100.0).round() as i64)?))
    /// })?;
    /// assert_eq!(Prices::<u64>::open(&store, "prices")?.get("tea"), Some(250));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for `upgrade`. An error of `convert` comes back as the cause of [`Error::Unconvertible`].
    ///
    /// # Panics
    ///
    /// If `convert` does, and nothing has changed then.
    pub fn migrate<Old: Collection, New: Collection>(
        &self,
        name: &str,
        label: &str,
        mut convert: impl FnMut(Old::Entry) -> Result<New::Entry, Box<dyn std::error::Error + Send + Sync>>,
    ) -> Result<(), Error> {
        outside_transaction("migrate")?;
        let label = Label { name: name.into(), text: label.into() };
        self.shared.report(self.migrate_by::<Old, New>(label, &mut convert))
    }

    fn migrate_by<Old: Collection, New: Collection>(
        &self,
        label: Label,
        convert: &mut dyn FnMut(Old::Entry) -> Result<New::Entry, Cause>,
    ) -> Result<()> {
        let (name, old_codec, codec) = (&label.name, CodecOf::<Old>::new(), CodecOf::<New>::new());
        let Some(rewrite) =
            self.begin_migration(&label, &old_codec.info(name, Old::KIND), codec.info(name, New::KIND))?
        else {
            return Ok(());
        };
        let pairs = Reader::<Old>::new(&rewrite, &old_codec).in_order()?;
        let (total, weight) = (pairs.len() as u128, rewrite.stored().weight());
        let meter = Meter::new(&*self.shared.options.observer, Phase::Converting, weight);
        let (mut bodies, mut keys) = (Bodies::default(), Vec::new());
        for (index, (key, value)) in (0..).zip(pairs) {
            let old_key = key.clone();
            let refuse = |cause| refusal(&rewrite.old.info, &quote(&old_key), cause);
            let (key, value) = convert(Entry::from_pair(key, value)).map_err(refuse)?.into_pair(index);
            bodies.push(|out| codec.encode(&key, &value, out)).map_err(|error| refuse(error.into()))?;
            keys.push(key);
            let done = u128::from(index) + 1;
            if bodies.byte_len() as u64 >= self.shared.options.segment_bytes / PIECES_PER_SEGMENT
                || done == total
            {
                rewrite.add(&mut bodies)?;
                meter.reach((u128::from(weight) * done / total) as u64);
            }
        }
        check_keys::<New>(name, keys)?;
        rewrite.commit(Some(label))
    }

    /// Gives `None` if there is nothing to convert.
    fn begin_migration(
        &self,
        label: &Label,
        old: &CollectionInfo,
        new: CollectionInfo,
    ) -> Result<Option<Rewrite<'_>>> {
        check_length(&label.name, Limit::CollectionName)?;
        check_length(&label.text, Limit::Label)?;
        let (shared, mut state) = (&self.shared, self.registry.lock_for(&label.name)?);
        shared.ensure_usable()?;
        match state.collections.get(&label.name).map(|found| &found.listing.info) {
            _ if state.labels.contains(label) => Ok(None),
            Some(stored) if !stored.can_be_read_as(old) => Err(stored.mismatch(old)),
            Some(_) => shared.ensure_writable().and_then(|()| Rewrite::begin(self, state, new)).map(Some),
            None if shared.options.access == Access::Read => Ok(None),
            None => {
                let mut batch = Batch::default();
                shared.add_record(&mut batch, &Record::Label(label.clone()))?;
                shared.append(&mut batch)?;
                state.labels.insert(label.clone());
                Ok(None)
            }
        }
    }
}

/// Reads the old entries as those of a `C`.
struct Reader<'a, C: Kind> {
    rewrite: &'a Rewrite<'a>,
    key: Converter<'a, C::Key>,
    value: Converter<'a, C::Value>,
}

impl<'a, C: Kind> Reader<'a, C> {
    fn new(rewrite: &'a Rewrite<'a>, codec: &'a CodecOf<C>) -> Self {
        let CollectionInfo { key, value, .. } = &rewrite.old.info;
        Self {
            rewrite,
            key: Converter::new(&key.shape, &codec.key),
            value: Converter::new(&value.shape, &codec.value),
        }
    }

    #[inline]
    fn read(&self, body: &[u8], named: &mut Named) -> Result<(C::Key, C::Value)> {
        let mut rest = body;
        let pair =
            self.key.read(&mut rest, named).and_then(|key| Ok((key, self.value.read(&mut rest, named)?)));
        pair.map_err(|error| self.refuse(body, error.to_string().into()))
    }

    #[cold]
    fn refuse(&self, body: &[u8], cause: Cause) -> Error {
        let info = &self.rewrite.old.info;
        refusal(info, &quote_stored(&info.key.shape, body), cause)
    }

    /// Whether the types write every entry as it is.
    fn is_current(&self) -> Result<bool> {
        let is_current = AtomicBool::new(true);
        self.rewrite.stored().load(Phase::Loading, &|payloads| {
            let is_same = |mut body| self.key.is_current(&mut body) && self.value.is_current(&mut body);
            is_current.fetch_and(
                is_current.load(SeqCst) && payloads.iter().all(|payload| is_same(payload.body)),
                SeqCst,
            );
            Ok(())
        })?;
        Ok(is_current.into_inner())
    }

    fn in_order(&self) -> Result<Vec<(C::Key, C::Value)>> {
        let mut pairs = self.rewrite.stored().gather(|payloads, pairs| {
            let mut named = Named::default();
            payloads
                .iter()
                .try_for_each(|payload| self.read(payload.body, &mut named).map(|pair| pairs.push(pair)))
        })?;
        C::arrange(&mut pairs);
        Ok(pairs)
    }
}

fn check_keys<C: Kind>(name: &str, keys: Vec<C::Key>) -> Result<()> {
    C::repeated(keys).map_or(Ok(()), |key| {
        let cause = Cause::from("two keys would become equal to it");
        Err(Error::Unconvertible {
            name: name.into(),
            entry: describe(C::KIND, &quote(&key)),
            cause: Arc::from(cause),
        })
    })
}

fn refusal(old: &CollectionInfo, key: &str, cause: Cause) -> Error {
    Error::Unconvertible { name: old.name.clone(), entry: describe(old.kind, key), cause: cause.into() }
}

fn describe(kind: CollectionKind, key: &str) -> String {
    match kind {
        CollectionKind::Queue => format!("at position {key}"),
        CollectionKind::TxCell | CollectionKind::TxCounter => format!("of a {kind}"),
        _ => format!("with the key {key}"),
    }
}
