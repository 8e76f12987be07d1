//! One transactional value.

use std::any::TypeId;
use std::fmt;

use super::Item;
use crate::TxManager;
use crate::nbtc::{Anchor, Aspect, CasObj, Garbage, Link, Op, PayloadId, Payloads, Savepoint};

/// One value that changes together with the collections, such as a serial number or a setting. Clones share it.
///
/// All transactions that write a cell conflict with each other, so a busy one limits their rate. For a sum,
/// use a [`TxCounter`](crate::TxCounter).
///
/// ```
/// use txmedley::{HashMap, TxCell, TxManager};
///
/// let tx = TxManager::new();
/// let last_id = TxCell::new(&tx, 0_u64);
/// let users: HashMap<u64, &str> = HashMap::new(&tx);
/// tx.run(|| users.insert(last_id.update(|id| id + 1), "ada"));
/// assert_eq!(users.get(&last_id.get()), Some("ada"));
/// ```
pub struct TxCell<T> {
    anchor: Anchor<Holder<T>>,
}

impl<T> TxCell<T> {
    pub(crate) fn is_sole_handle(&self) -> bool {
        self.anchor.is_sole()
    }
}

struct Holder<T> {
    /// Null until a store has given a durable cell its first value, and if the cell [is bare](Self::is_bare).
    value: Link<T>,
    bare: CasObj,
    payloads: Payloads<(), T>,
}

/// Gives `link` a new value, and returns what `copy` made of the old one beforehand.
///
/// # Safety
/// The link is the only one to its value, which is from `payloads`.
#[inline]
pub(super) unsafe fn swap<'op, K, T: Item, R>(
    op: &Op<'op>,
    (link, payloads): (&'op Link<T>, &Payloads<K, T>),
    (key, value, stored): (&K, T, Option<PayloadId>),
    mut copy: impl FnMut(&T) -> R,
) -> Option<R> {
    // SAFETY: the caller's promise. The loop ends once an edit has linked the new value.
    unsafe {
        let new = payloads.alloc(value, stored);
        loop {
            let old = op.load(link);
            let result = old.value().get().map(&mut copy);
            let arrival = (&new, key, new.node.get_tagged(0));
            let Ok(edit) = payloads.edit(
                op,
                #[inline(always)]
                || [old.read],
                Some(arrival),
                old.value(),
            ) else {
                continue;
            };
            edit.overwrite(old, new.node, Aspect::WHOLE);
            if edit.publish().is_ok() {
                new.keep(op);
                return result;
            }
        }
    }
}

/// # Safety
/// As for [`swap`], and nothing uses the link again.
pub(super) unsafe fn dismantle<K, T: Item>(
    link: &Link<T>,
    payloads: &Payloads<K, T>,
    take: &mut dyn FnMut(Garbage),
) {
    // SAFETY: the caller's promise.
    unsafe {
        let value = link.load_exclusive();
        if !value.is_null() {
            take(payloads.garbage(value));
        }
    }
}

/// Whether every byte of a `T` is part of a number, and they fit a cell.
#[inline]
fn is_number<T: 'static>() -> bool {
    macro_rules! is_any {
        ($($number:ty),+) => { $(TypeId::of::<T>() == TypeId::of::<$number>())||+ };
    }
    is_any!(u64, i64, usize, isize, f64, u32, i32, f32, u16, i16, u8, i8, bool, char)
}

/// # Safety
/// The type [is a number](is_number).
#[inline]
unsafe fn to_bits<T>(number: T) -> u64 {
    let mut bits = 0_u64;
    // SAFETY: it fits, and has no padding.
    unsafe { (&raw mut bits).cast::<T>().write(number) };
    bits
}

/// # Safety
/// The bits are from [`to_bits`], for this type.
#[inline]
unsafe fn from_bits<T>(bits: &u64) -> &T {
    // SAFETY: the caller's promise.
    unsafe { &*std::ptr::from_ref(bits).cast() }
}

impl<T: Item> Holder<T> {
    /// Whether the value is in the cell itself. That saves a node, and a cache miss when threads share the cell.
    #[inline]
    fn is_bare(&self) -> bool {
        is_number::<T>() && self.payloads.0.is_none()
    }

    #[inline]
    fn read<'op, R>(&'op self, op: &Op<'op>, read: impl FnOnce(&T) -> R) -> R {
        let bits;
        read(if self.is_bare() {
            bits = op.read(&self.bare);
            // SAFETY: only `to_bits` gives the cell a value.
            unsafe { from_bits(&bits) }
        } else {
            op.read(&self.value).get().expect(HAS_VALUE)
        })
    }

    #[inline]
    fn swap<'op, R>(
        &'op self,
        op: &Op<'op>,
        value: T,
        stored: Option<PayloadId>,
        mut copy: impl FnMut(&T) -> R,
    ) -> Option<R> {
        // SAFETY: only this gives the cell a value, apart from the first of a cell in memory, which is made alike. No
        // user code runs between a bare cell's load and its edit, which thus has nothing to check.
        unsafe {
            if !self.is_bare() {
                return swap(op, (&self.value, &self.payloads), (&(), value, stored), copy);
            }
            let new = to_bits(value);
            loop {
                let old = op.load(&self.bare);
                let Ok(edit) = op.edit(|| []) else { continue };
                edit.overwrite(old, new, Aspect::WHOLE);
                if edit.publish().is_ok() {
                    return Some(copy(from_bits(&old.value())));
                }
            }
        }
    }
}

const HAS_VALUE: &str = "a cell has a value";

/// Each method joins the calling thread's transaction, or else is atomic by itself.
///
/// # Panics
/// Any method, inside a transaction of another manager. A write to a durable cell that its store refuses,
/// unless `Store::run` is there to return the error.
impl<T: Clone + Send + Sync + 'static> TxCell<T> {
    /// A cell that holds `value`, and takes part in the transactions of `tx`.
    #[must_use]
    pub fn new(tx: &TxManager, value: T) -> Self {
        let (value, bare) = if is_number::<T>() {
            // SAFETY: just checked.
            (Link::default(), unsafe { to_bits(value) })
        } else {
            (Link::to(value), 0)
        };
        Self::holding(tx, Holder { value, bare: CasObj::new(bare), payloads: Payloads::in_memory() })
    }

    /// A cell that must be `set` or `restore`d before anyone gets it.
    pub(crate) fn with_payloads(tx: &TxManager, payloads: Payloads<(), T>) -> Self {
        Self::holding(tx, Holder { value: Link::default(), bare: CasObj::default(), payloads })
    }

    fn holding(tx: &TxManager, holder: Holder<T>) -> Self {
        // SAFETY: the operations follow only the one link, and retire a value as they replace it.
        let anchor = unsafe {
            Anchor::dismantling(tx, holder, |root, take| dismantle(&root.value, &root.payloads, take))
        };
        Self { anchor }
    }

    /// Sets a value that a store has loaded, without journalling it.
    pub(crate) fn restore(&self, value: T, id: PayloadId) {
        self.anchor.scope().operate(|op, holder| holder.swap(op, value, Some(id), |_| ()));
    }

    /// A clone of the value.
    #[must_use]
    pub fn get(&self) -> T {
        self.read(T::clone)
    }

    /// Calls `read` on the value, without cloning it. No writer waits meanwhile.
    ///
    /// ```
    /// let motto = txmedley::TxCell::new(&txmedley::TxManager::new(), "all or nothing".to_owned());
    /// assert_eq!(motto.read(String::len), 14);
    /// ```
    pub fn read<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        self.anchor.scope().operate(|op, holder| holder.read(op, read))
    }

    /// Sets the value.
    pub fn set(&self, value: T) {
        self.anchor.scope().operate(|op, holder| holder.swap(op, value, None, |_| ()));
    }

    /// Sets the value, and returns a clone of the old one.
    ///
    /// ```
    /// let leader = txmedley::TxCell::new(&txmedley::TxManager::new(), "ada");
    /// assert_eq!((leader.replace("bob"), leader.get()), ("ada", "bob"));
    /// ```
    pub fn replace(&self, value: T) -> T {
        self.anchor.scope().operate(|op, holder| holder.swap(op, value, None, T::clone)).expect(HAS_VALUE)
    }

    /// Replaces the value with what `change` makes of it, and returns the new value.
    ///
    /// `change` runs in a transaction with the write, so it may use other collections, and may rerun.
    ///
    /// ```
    /// let visits = txmedley::TxCell::new(&txmedley::TxManager::new(), 0);
    /// assert_eq!(visits.update(|count| count + 1), 1);
    /// ```
    #[inline]
    pub fn update(&self, mut change: impl FnMut(&T) -> T) -> T {
        self.rewrite(|old| {
            let new = change(old);
            (new.clone(), new)
        })
    }

    /// Lets `change` alter a clone of the value, which then replaces it. Returns what `change` does.
    ///
    /// `change` runs in a transaction with the write, so it may use other collections, and may rerun.
    ///
    /// ```
    /// let admins = txmedley::TxCell::new(&txmedley::TxManager::new(), vec!["ada"]);
    /// admins.modify(|names| names.push("bob"));
    /// assert_eq!(admins.get(), ["ada", "bob"]);
    /// ```
    #[inline]
    pub fn modify<R>(&self, mut change: impl FnMut(&mut T) -> R) -> R {
        self.rewrite(|old| super::modified(old, &mut change))
    }

    /// `change` gives the new value, and the result.
    #[inline]
    fn rewrite<R>(&self, mut change: impl FnMut(&T) -> (T, R)) -> R {
        self.anchor.scope().transact(|op, holder| {
            let savepoint = op.savepoint();
            let (new, result) = holder.read(op, &mut change);
            let savepoint = savepoint.if_needed();
            holder.swap(op, new, None, |_| ());
            savepoint.into_iter().for_each(Savepoint::keep);
            result
        })
    }
}

/// Another handle to the same cell.
impl<T> Clone for TxCell<T> {
    fn clone(&self) -> Self {
        Self { anchor: self.anchor.clone() }
    }
}

impl<T: fmt::Debug + Clone + Send + Sync + 'static> fmt::Debug for TxCell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.read(|value| f.debug_tuple("TxCell").field(value).finish())
    }
}
