//! The database on txmedley.

use anyhow::Result;
use bench_harness::manager::{Data, KeyData, Manager};
use bench_harness::{Outcome, System, collection};
use txmedley::{HashMap, TxCell, TxCounter};

use crate::schema::{Cents, OrderLine, Scale};
use crate::session::Session;
use crate::tables::{
    Database, Family, Indexes, Ordered, OrderedTable, Sequence, Sum, Table, Tables, UnknownItem,
};

/// An ordered map that takes part in txmedley's transactions. Its clones share the data.
pub trait Index<V>: OrderedTable<V> + Sized + 'static {
    fn open(manager: &Manager, name: &str) -> Result<Self>;
}

/// Implements [`Index`] for a map that has the built-in `new` and `open`.
macro_rules! opens {
    ($map:ident) => {
        impl<V: Data> $crate::medley::Index<V> for $map<$crate::schema::Key, V> {
            fn open(manager: &bench_harness::manager::Manager, name: &str) -> anyhow::Result<Self> {
                Ok(bench_harness::collection!(Self, manager, name)?)
            }
        }
    };
}
pub(crate) use opens;

/// The entry of the database whose ordered tables are of the type `$map<Key, _>`.
macro_rules! entry {
    ($contender:expr, $map:ident) => {
        $crate::session::Entry {
            contender: $contender,
            run: |session| $crate::medley::run(session, $crate::medley::indexes::<$map<_, _>, $map<_, _>>()),
        }
    };
}
pub(crate) use entry;

pub fn indexes<Keys: Index<()>, Lines: Index<OrderLine>>() -> Indexes<Manager> {
    fn open<V, M: Index<V>>(manager: &Manager, name: &str) -> Result<Ordered<V>> {
        Ok(Box::new(M::open(manager, name)?))
    }
    Indexes { of_keys: open::<_, Keys>, of_lines: open::<_, Lines> }
}

pub(crate) fn run(session: Session, indexes: Indexes<Manager>) -> Result<Outcome> {
    session.run(Handle::open(session.manager()?, indexes, session.config.scale)?)
}

#[derive(Clone)]
pub struct Medley;

impl Family for Medley {
    const ROLLS_BACK: bool = true;
    type Home = Manager;
    type Hashed<K: KeyData, V: Data> = HashMap<K, V>;
    type Sum = TxCounter;
    type Sequence = TxCell<u32>;

    fn hashed<K: KeyData, V: Data>(manager: &Manager, name: &str) -> Result<Self::Hashed<K, V>> {
        Ok(collection!(HashMap<K, V>, manager, name)?)
    }

    fn sum(manager: &Manager, name: &str) -> Result<TxCounter> {
        Ok(collection!(TxCounter, manager, name, 0)?)
    }

    fn sequence(manager: &Manager, name: &str) -> Result<TxCell<u32>> {
        Ok(collection!(TxCell<u32>, manager, name, 0)?)
    }
}

impl Sum for TxCounter {
    fn add(&mut self, amount: Cents) {
        TxCounter::add(self, amount);
    }

    fn get(&self) -> Cents {
        TxCounter::get(self)
    }
}

impl Sequence for TxCell<u32> {
    fn take(&mut self) -> u32 {
        self.update(|taken| taken + 1) - 1
    }

    fn taken(&self) -> u32 {
        self.get()
    }
}

impl<K: KeyData, V: Data> Table<K, V> for HashMap<K, V> {
    fn read<R>(&self, key: &K, look: impl FnOnce(&V) -> R) -> Option<R> {
        HashMap::read(self, key, look)
    }

    fn insert(&mut self, key: K, row: V) {
        self.set(key, row);
    }

    fn update<R>(&mut self, key: &K, change: impl FnMut(&mut V) -> R) -> Option<R> {
        self.modify(key, change)
    }

    fn for_each(&self, visit: &mut dyn FnMut(&K, &V)) {
        self.iter().for_each(|(key, row)| visit(&key, &row));
    }
}

#[derive(Clone)]
pub struct Handle {
    tables: Tables<Medley>,
    manager: Manager,
}

impl Handle {
    pub fn open(manager: Manager, indexes: Indexes<Manager>, scale: Scale) -> Result<Self> {
        Ok(Self { tables: Tables::open(&manager, indexes, scale)?, manager })
    }
}

impl System for Handle {
    fn reruns(&self) -> Option<u64> {
        self.manager.reruns()
    }

    fn settle(&self) -> Result<()> {
        self.manager.sync()
    }
}

impl Database for Handle {
    type Family = Medley;

    fn read<T>(&self, mut body: impl FnMut(&Tables<Medley>) -> T) -> T {
        txmedley::TxManager::run(&self.manager, || body(&self.tables))
    }

    fn write<T>(
        &mut self,
        mut body: impl FnMut(&mut Tables<Medley>) -> Result<T, UnknownItem>,
    ) -> Result<Result<T, UnknownItem>> {
        self.manager.try_run(|| body(&mut self.tables))
    }

    fn alone<T>(&mut self, body: impl FnOnce(&mut Tables<Medley>) -> T) -> T {
        body(&mut self.tables)
    }
}
