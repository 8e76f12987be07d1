//! One interface to all five structures, over one type, so that each is compiled once.

use std::cell::Cell;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::ops::Bound;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use txmedley::store::Error;
use txmedley::{Store, TxManager};
use txmedley_structures::*;

thread_local! {
    /// The thread's comparisons and clones panic when this reaches 1.
    pub static FUSE: Cell<u32> = const { Cell::new(0) };
}

fn burn() {
    if FUSE.replace(FUSE.get().saturating_sub(1)) == 1 {
        std::panic::resume_unwind(Box::new("the fuse has burnt down"));
    }
}

/// A number that can count its copies.
pub struct Probe(u64, Option<Arc<()>>);

impl Clone for Probe {
    fn clone(&self) -> Self {
        burn();
        Self(self.0, self.1.clone())
    }
}

impl Ord for Probe {
    fn cmp(&self, other: &Self) -> Ordering {
        burn();
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Probe {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Probe {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Probe {}

/// Neighbours collide in pairs.
impl Hash for Probe {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.0 / 2).hash(state);
    }
}

impl Serialize for Probe {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Probe {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        u64::deserialize(deserializer).map(plain)
    }
}

fn plain(number: u64) -> Probe {
    Probe(number, None)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Hash,
    OneBucket,
    Fraser,
    Rotating,
    Tree,
    Queue,
}

impl Kind {
    pub const MAPS: [Self; 5] = [Self::Hash, Self::OneBucket, Self::Fraser, Self::Rotating, Self::Tree];
    pub const ALL: [Self; 6] =
        [Self::Hash, Self::OneBucket, Self::Fraser, Self::Rotating, Self::Tree, Self::Queue];

    pub fn is_ordered(self) -> bool {
        !matches!(self, Self::Hash | Self::OneBucket)
    }

    pub fn make(self, tx: &TxManager) -> Subject {
        Subject::of(match self {
            Self::Hash => Structure::Hash(MichaelHashMap::with_buckets(tx, 16)),
            Self::OneBucket => Structure::Hash(MichaelHashMap::with_buckets(tx, 1)),
            Self::Fraser => Structure::Fraser(FraserSkipList::new(tx)),
            Self::Rotating => Structure::Rotating(RotatingSkipList::new(tx)),
            Self::Tree => Structure::Tree(NatarajanMittalTree::new(tx)),
            Self::Queue => Structure::Queue(MichaelScottQueue::new(tx)),
        })
    }

    pub fn open(self, store: &Store, name: &str) -> Result<Subject, Error> {
        Ok(Subject::of(match self {
            Self::Hash => Structure::Hash(MichaelHashMap::open(store, name)?),
            Self::OneBucket => Structure::Hash(MichaelHashMap::open_with_buckets(store, name, 1)?),
            Self::Fraser => Structure::Fraser(FraserSkipList::open(store, name)?),
            Self::Rotating => Structure::Rotating(RotatingSkipList::open(store, name)?),
            Self::Tree => Structure::Tree(NatarajanMittalTree::open(store, name)?),
            Self::Queue => Structure::Queue(MichaelScottQueue::open(store, name)?),
        }))
    }
}

#[derive(Clone)]
enum Structure {
    Hash(MichaelHashMap<Probe, Probe>),
    Fraser(FraserSkipList<Probe, Probe>),
    Rotating(RotatingSkipList<Probe, Probe>),
    Tree(NatarajanMittalTree<Probe, Probe>),
    Queue(MichaelScottQueue<Probe>),
}

/// A queue ignores keys: it inserts at its back, and finds and removes at its front. Its iterator's keys are 0.
#[derive(Clone)]
pub struct Subject {
    structure: Structure,
    /// Each key and value has a clone.
    pub census: Arc<()>,
}

macro_rules! either {
    ($subject:ident, $map:ident => $on_map:expr, $queue:ident => $on_queue:expr) => {
        match &$subject.structure {
            Structure::Hash($map) => $on_map,
            Structure::Fraser($map) => $on_map,
            Structure::Rotating($map) => $on_map,
            Structure::Tree($map) => $on_map,
            Structure::Queue($queue) => $on_queue,
        }
    };
}

pub type Pairs<'a> = Box<dyn Iterator<Item = (u64, u64)> + 'a>;

fn numbers((key, value): (Probe, Probe)) -> (u64, u64) {
    (key.0, value.0)
}

impl Subject {
    fn of(structure: Structure) -> Self {
        Self { structure, census: Arc::default() }
    }

    pub fn get(&self, key: u64) -> Option<u64> {
        either!(self, map => map.get(&plain(key)), queue => queue.iter().next()).map(|value| value.0)
    }

    pub fn insert(&self, key: u64, value: u64) -> Option<u64> {
        let [key, value] = [key, value].map(|number| Probe(number, Some(self.census.clone())));
        either!(self, map => map.insert(key, value), queue => (queue.push(value), None).1).map(|old| old.0)
    }

    pub fn insert_if_absent(&self, key: u64, value: u64) -> bool {
        let [key, value] = [key, value].map(|number| Probe(number, Some(self.census.clone())));
        either!(self, map => map.insert_if_absent(key, value), queue => (queue.push(value), true).1)
    }

    pub fn remove(&self, key: u64) -> Option<u64> {
        either!(self, map => map.remove(&plain(key)), queue => queue.pop()).map(|old| old.0)
    }

    pub fn iter(&self) -> Pairs<'_> {
        either!(self, map => Box::new(map.iter().map(numbers)), queue => Box::new(queue.iter().map(|item| (0, item.0))))
    }

    pub fn range(&self, from: Bound<u64>, to: Bound<u64>) -> Option<Pairs<'_>> {
        let bounds = (from.map(plain), to.map(plain));
        match &self.structure {
            Structure::Fraser(map) => Some(Box::new(map.range(bounds).map(numbers))),
            Structure::Rotating(map) => Some(Box::new(map.range(bounds).map(numbers))),
            _ => None,
        }
    }

    /// In the structure's own order, if it has one.
    pub fn pairs(&self) -> Vec<(u64, u64)> {
        let mut pairs: Vec<_> = self.iter().collect();
        if let Structure::Hash(_) = self.structure {
            pairs.sort_unstable();
        }
        pairs
    }

    pub fn values(&self) -> Vec<u64> {
        self.pairs().into_iter().map(|(_, value)| value).collect()
    }

    /// How many keys and values are alive.
    pub fn alive(&self) -> usize {
        Arc::strong_count(&self.census) - 1
    }
}

/// Runs `work` to its end on another thread.
pub fn elsewhere<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| scope.spawn(work).join().unwrap())
}

/// Fails a test that would otherwise never end.
pub fn watched(test: impl FnOnce() + Send + 'static) {
    let (running, ended) = mpsc::channel::<()>();
    let thread = std::thread::spawn(move || (test(), drop(running)));
    assert_ne!(
        ended.recv_timeout(Duration::from_secs(300)),
        Err(mpsc::RecvTimeoutError::Timeout),
        "it hangs"
    );
    thread.join().unwrap();
}
