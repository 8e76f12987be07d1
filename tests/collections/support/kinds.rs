//! Every structure behind trait objects, so that each test is written, and compiled, once.

use std::hash::{BuildHasher, BuildHasherDefault, Hash, Hasher};
use std::ops::Bound;
use std::sync::Arc;

use txmedley::{HashMap, Queue, SkipMap, TreeMap, TxCell, TxManager};

pub trait Data: Clone + Ord + Hash + Send + Sync + 'static {}
impl<T: Clone + Ord + Hash + Send + Sync + 'static> Data for T {}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Hash,
    /// A `HashMap` in which all keys have one hash.
    Colliding,
    Skip,
    Tree,
    Queue,
    Cell,
}

pub type Map<T> = Arc<dyn AnyMap<T>>;
pub type Bag<T> = Arc<dyn AnyBag<T>>;
pub type Bounds<T> = (Bound<T>, Bound<T>);

impl Kind {
    pub const STRUCTURES: [Kind; 5] = [Kind::Hash, Kind::Skip, Kind::Tree, Kind::Queue, Kind::Cell];

    pub fn map<T: Data>(self, tx: &TxManager) -> Map<T> {
        match self {
            Kind::Hash => Arc::new(HashMap::new(tx)),
            Kind::Colliding => Arc::new(HashMap::with_hasher(tx, Colliding::default())),
            Kind::Skip => Arc::new(SkipMap::new(tx)),
            Kind::Tree => Arc::new(TreeMap::new(tx)),
            Kind::Queue | Kind::Cell => panic!("{self:?} is not a map"),
        }
    }

    /// A map in which each of `keys` holds `value`.
    pub fn filled(self, tx: &TxManager, keys: impl IntoIterator<Item = u64>, value: u64) -> Map<u64> {
        let map = self.map(tx);
        keys.into_iter().for_each(|key| assert_eq!(map.insert(key, value), None));
        map
    }

    /// It does not go through [`Kind::map`], which compiles every method of every map for `T`.
    pub fn bag<T: Data>(self, tx: &TxManager) -> Bag<T> {
        match self {
            Kind::Hash => Arc::new((tx.clone(), HashMap::new(tx))),
            Kind::Colliding => Arc::new((tx.clone(), HashMap::with_hasher(tx, Colliding::default()))),
            Kind::Skip => Arc::new((tx.clone(), SkipMap::new(tx))),
            Kind::Tree => Arc::new((tx.clone(), TreeMap::new(tx))),
            Kind::Queue => Arc::new(Queue::new(tx)),
            Kind::Cell => Arc::new(TxCell::new(tx, Vec::new())),
        }
    }

    /// A register that holds 0.
    pub fn register(self, tx: &TxManager) -> Register {
        match self {
            Kind::Queue => {
                let queue = Queue::new(tx);
                queue.push(0);
                Register::Queue(tx.clone(), queue)
            }
            Kind::Cell => Register::Cell(TxCell::new(tx, 0)),
            _ => Register::Map(self.filled(tx, 0..3, 0)),
        }
    }
}

type Colliding = BuildHasherDefault<Constant>;

#[derive(Default)]
struct Constant;

impl Hasher for Constant {
    fn write(&mut self, _: &[u8]) {}

    fn finish(&self) -> u64 {
        0
    }
}

/// The methods of all maps. Keys and values have one type.
pub trait AnyMap<T>: Send + Sync {
    fn get(&self, key: &T) -> Option<T>;
    fn get_key_value(&self, key: &T) -> Option<(T, T)>;
    fn contains_key(&self, key: &T) -> bool;
    fn read(&self, key: &T, read: &mut dyn FnMut(&T) -> T) -> Option<T>;
    fn insert(&self, key: T, value: T) -> Option<T>;
    fn set(&self, key: T, value: T);
    fn insert_if_absent(&self, key: T, value: T) -> bool;
    fn get_or_insert_with(&self, key: T, make: &mut dyn FnMut() -> T) -> T;
    fn update(&self, key: &T, change: &mut dyn FnMut(&T) -> T) -> Option<T>;
    fn modify(&self, key: &T, change: &mut dyn FnMut(&mut T) -> T) -> Option<T>;
    fn upsert(&self, key: T, make: &mut dyn FnMut() -> T, change: &mut dyn FnMut(&mut T) -> T) -> T;
    fn remove(&self, key: &T) -> Option<T>;
    fn delete(&self, key: &T) -> bool;
    fn remove_if(&self, key: &T, is_doomed: &mut dyn FnMut(&T) -> bool) -> Option<T>;
    fn retain(&self, keep: &mut dyn FnMut(&T, &T) -> bool);
    fn len(&self) -> usize;
    fn is_empty(&self) -> bool;
    fn clear(&self);
    fn iter(&self) -> Box<dyn Iterator<Item = (T, T)> + '_>;
    fn keys(&self) -> Box<dyn Iterator<Item = T> + '_>;
    fn values(&self) -> Box<dyn Iterator<Item = T> + '_>;
    fn for_each(&self, visit: &mut dyn FnMut(&T, &T));
    fn as_ordered(&self) -> Option<&dyn AnyOrdered<T>>;

    fn ordered(&self) -> &dyn AnyOrdered<T> {
        self.as_ordered().expect("the map is ordered")
    }

    /// All pairs, by key.
    fn pairs(&self) -> Vec<(T, T)>
    where
        T: Ord,
    {
        let mut pairs: Vec<_> = self.iter().collect();
        if self.as_ordered().is_none() {
            pairs.sort();
        }
        pairs
    }
}

pub trait AnyOrdered<T> {
    fn range(&self, bounds: Bounds<T>) -> Box<dyn DoubleEndedIterator<Item = (T, T)> + '_>;
    fn keys(&self) -> Box<dyn DoubleEndedIterator<Item = T> + '_>;
    fn values(&self) -> Box<dyn DoubleEndedIterator<Item = T> + '_>;
    fn remove_range(&self, bounds: Bounds<T>) -> usize;
    fn first(&self) -> Option<(T, T)>;
    fn last(&self) -> Option<(T, T)>;
    fn pop_first(&self) -> Option<(T, T)>;
    fn pop_last(&self) -> Option<(T, T)>;
}

/// Defines each method as a call of the structure's own method of that name.
macro_rules! forward {
    ($($name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)+) => {
        $(fn $name(&self, $($argument: $type),*) $(-> $result)? {
            self.$name($($argument),*)
        })+
    };
}

macro_rules! map_methods {
    () => {
        forward! {
            get(key: &T) -> Option<T>;
            get_key_value(key: &T) -> Option<(T, T)>;
            contains_key(key: &T) -> bool;
            read(key: &T, read: &mut dyn FnMut(&T) -> T) -> Option<T>;
            insert(key: T, value: T) -> Option<T>;
            set(key: T, value: T);
            insert_if_absent(key: T, value: T) -> bool;
            get_or_insert_with(key: T, make: &mut dyn FnMut() -> T) -> T;
            update(key: &T, change: &mut dyn FnMut(&T) -> T) -> Option<T>;
            modify(key: &T, change: &mut dyn FnMut(&mut T) -> T) -> Option<T>;
            upsert(key: T, make: &mut dyn FnMut() -> T, change: &mut dyn FnMut(&mut T) -> T) -> T;
            remove(key: &T) -> Option<T>;
            delete(key: &T) -> bool;
            remove_if(key: &T, is_doomed: &mut dyn FnMut(&T) -> bool) -> Option<T>;
            retain(keep: &mut dyn FnMut(&T, &T) -> bool);
            for_each(visit: &mut dyn FnMut(&T, &T));
            len() -> usize;
            is_empty() -> bool;
            clear();
        }

        fn iter(&self) -> Box<dyn Iterator<Item = (T, T)> + '_> {
            Box::new(self.iter())
        }

        fn keys(&self) -> Box<dyn Iterator<Item = T> + '_> {
            Box::new(self.keys())
        }

        fn values(&self) -> Box<dyn Iterator<Item = T> + '_> {
            Box::new(self.values())
        }
    };
}

impl<T: Data, S: BuildHasher + Clone + Send + Sync + 'static> AnyMap<T> for HashMap<T, T, S> {
    map_methods!();

    fn as_ordered(&self) -> Option<&dyn AnyOrdered<T>> {
        None
    }
}

macro_rules! ordered_map {
    ($map:ident) => {
        impl<T: Data> AnyMap<T> for $map<T, T> {
            map_methods!();

            fn as_ordered(&self) -> Option<&dyn AnyOrdered<T>> {
                Some(self)
            }
        }

        impl<T: Data> AnyOrdered<T> for $map<T, T> {
            forward! {
                remove_range(bounds: Bounds<T>) -> usize;
                first() -> Option<(T, T)>;
                last() -> Option<(T, T)>;
                pop_first() -> Option<(T, T)>;
                pop_last() -> Option<(T, T)>;
            }

            fn range(&self, bounds: Bounds<T>) -> Box<dyn DoubleEndedIterator<Item = (T, T)> + '_> {
                Box::new(self.range(bounds))
            }

            fn keys(&self) -> Box<dyn DoubleEndedIterator<Item = T> + '_> {
                Box::new(self.keys())
            }

            fn values(&self) -> Box<dyn DoubleEndedIterator<Item = T> + '_> {
                Box::new(self.values())
            }
        }
    };
}
ordered_map!(SkipMap);
ordered_map!(TreeMap);

/// Any structure as a set of distinct items. Each method is atomic.
pub trait AnyBag<T>: Send + Sync {
    fn put(&self, item: T);
    /// Removes some item.
    fn take(&self) -> Option<T>;
    fn len(&self) -> usize;
    fn is_empty(&self) -> bool;
    fn clear(&self);
    fn iter(&self) -> Box<dyn Iterator<Item = T> + '_>;

    fn sorted(&self) -> Vec<T>
    where
        T: Ord,
    {
        let mut items: Vec<_> = self.iter().collect();
        items.sort();
        items
    }
}

/// Drops the key first. Rust leaks a result if a drop panics during the return.
fn value_of<K, V>((key, value): (K, V)) -> V {
    drop(key);
    value
}

/// A map as a bag holds each item as its own key.
macro_rules! bag_methods {
    (take: |$tx:pat_param, $map:ident| $take:expr) => {
        fn put(&self, item: T) {
            self.1.insert(item.clone(), item);
        }

        fn take(&self) -> Option<T> {
            let ($tx, $map) = self;
            $take
        }

        fn len(&self) -> usize {
            self.1.len()
        }

        fn is_empty(&self) -> bool {
            self.1.is_empty()
        }

        fn clear(&self) {
            self.1.clear();
        }

        fn iter(&self) -> Box<dyn Iterator<Item = T> + '_> {
            Box::new(self.1.iter().map(value_of))
        }
    };
}

macro_rules! take_any {
    ($tx:ident, $map:ident) => {
        $tx.run(|| {
            let (key, _) = $map.iter().next()?;
            let value = $map.remove(&key);
            value_of((key, value))
        })
    };
}

impl<T: Data> AnyBag<T> for (TxManager, Map<T>) {
    bag_methods!(take: |tx, map| match map.as_ordered() {
        Some(map) => map.pop_first().map(value_of),
        None => take_any!(tx, map),
    });
}

impl<T: Data, S: BuildHasher + Clone + Send + Sync + 'static> AnyBag<T> for (TxManager, HashMap<T, T, S>) {
    bag_methods!(take: |tx, map| take_any!(tx, map));
}

impl<T: Data> AnyBag<T> for (TxManager, SkipMap<T, T>) {
    bag_methods!(take: |_, map| map.pop_first().map(value_of));
}

impl<T: Data> AnyBag<T> for (TxManager, TreeMap<T, T>) {
    bag_methods!(take: |_, map| map.pop_first().map(value_of));
}

impl<T: Data> AnyBag<T> for Queue<T> {
    forward! {
        len() -> usize;
        is_empty() -> bool;
        clear();
    }

    fn put(&self, item: T) {
        self.push(item);
    }

    fn take(&self) -> Option<T> {
        self.pop()
    }

    fn iter(&self) -> Box<dyn Iterator<Item = T> + '_> {
        Box::new(self.iter())
    }
}

impl<T: Data> AnyBag<T> for TxCell<Vec<T>> {
    fn put(&self, item: T) {
        self.update(|items| items.iter().chain([&item]).cloned().collect());
    }

    fn take(&self) -> Option<T> {
        let mut taken = None;
        self.update(|items| {
            let mut rest = items.clone();
            taken = rest.pop();
            rest
        });
        taken
    }

    fn len(&self) -> usize {
        self.read(Vec::len)
    }

    fn is_empty(&self) -> bool {
        self.read(Vec::is_empty)
    }

    fn clear(&self) {
        self.set(Vec::new());
    }

    fn iter(&self) -> Box<dyn Iterator<Item = T> + '_> {
        Box::new(self.get().into_iter())
    }
}

/// Any structure as one number. Each method is atomic.
pub enum Register {
    /// The number is under key 1, between two others.
    Map(Map<u64>),
    /// The number is the only item.
    Queue(TxManager, Queue<u64>),
    Cell(TxCell<u64>),
}

impl Register {
    pub fn get(&self) -> u64 {
        match self {
            Register::Map(map) => map.get(&1).expect("the key is never removed"),
            Register::Queue(_, queue) => queue.peek().expect("the queue is never empty"),
            Register::Cell(cell) => cell.get(),
        }
    }

    pub fn set(&self, number: u64) {
        match self {
            Register::Map(map) => assert!(map.insert(1, number).is_some()),
            Register::Queue(tx, queue) => tx.run(|| {
                assert!(queue.pop().is_some());
                queue.push(number);
            }),
            Register::Cell(cell) => cell.set(number),
        }
    }
}
