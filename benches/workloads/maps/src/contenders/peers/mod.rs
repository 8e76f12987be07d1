//! Other crates' maps, each at the fastest settings that keep its guarantee.
//!
//! Every build knows their names. Only one with `--features peers` has their files.

#[cfg(feature = "peers")]
mod concread;
#[cfg(feature = "peers")]
mod durable;
#[cfg(feature = "peers")]
mod fjall;
#[cfg(feature = "peers")]
mod not_atomic;
#[cfg(feature = "peers")]
mod redb;
#[cfg(feature = "peers")]
mod skipdb;
#[cfg(feature = "peers")]
mod sled;
#[cfg(feature = "peers")]
mod stm;
#[cfg(feature = "peers")]
mod surrealmx;
#[cfg(feature = "peers")]
pub mod txmap;

use bench_harness::contender::{Class, Contender};

use crate::map::Entry;

pub const DASHMAP: Contender = peer(Contender::not_atomic("dashmap"));
pub const PAPAYA: Contender = peer(Contender::not_atomic("papaya"));
pub const SCC: Contender = peer(Contender::not_atomic("scc"));

/// txmap with 8, 32 and 128 shards. It takes a key's shard from the bits that its tables use as tags, so
/// more shards mean fewer conflicts but slower look-ups, and the best number depends on the work.
pub const TXMAPS: [Contender; 3] =
    [transactional("txmap-8", SHARDED), transactional("txmap", SHARDED), transactional("txmap-128", SHARDED)];

const SHARDED: &str = "serializable, locks shards, keys known beforehand";
const ONE_WRITER: &str = "serializable, one writer";
const SNAPSHOTS: &str = "serializable snapshot isolation";
const ONE_DURABLE_WRITER: &str = "serializable, one writer, durable";

#[cfg(feature = "peers")]
use crate::map::entry;

#[cfg(not(feature = "peers"))]
macro_rules! entry {
    ($contender:expr, $($unbuilt:tt)*) => {
        Entry { contender: $contender, numbers: |_| unbuilt(), records: Some(|_| unbuilt()) }
    };
}

#[cfg(not(feature = "peers"))]
fn unbuilt<T>() -> anyhow::Result<T> {
    anyhow::bail!("the contender needs a build with `--features peers`")
}

pub const ENTRIES: &[Entry] = &[
    entry!(DASHMAP, |_| dashmap::DashMap::<_, _, foldhash::fast::RandomState>::default()),
    entry!(PAPAYA, |_| not_atomic::papaya()),
    entry!(transactional("fast-stm", "serializable, locks at commit"), |room| stm::Buckets::new(
        room.expected
    )),
    entry!(transactional("concread-hash", ONE_WRITER), |_| ::concread::hashmap::HashMap::new()),
    entry!(transactional("concread-btree", ONE_WRITER).ordered(), |_| ::concread::bptree::BptreeMap::new()),
    entry!(transactional("skipdb", SNAPSHOTS), |_| skipdb::Db::with_hasher(Default::default())),
    entry!(transactional("surrealmx", SNAPSHOTS).ordered(), |_| surrealmx::open()),
    entry!(durable("redb", ONE_DURABLE_WRITER).ordered(), |room| redb::Redb::open(durable::directory(
        room
    )?)?),
    entry!(durable("fjall", "serializable, durable").ordered(), |room| fjall::Optimistic::open(
        durable::directory(room)?
    )?),
    entry!(durable("fjall-single", ONE_DURABLE_WRITER).ordered(), |room| fjall::SingleWriter::open(
        durable::directory(room)?
    )?),
    entry!(durable("sled", ONE_DURABLE_WRITER), |room| sled::open(durable::directory(room)?)?),
    entry!(SCC, |_| scc::HashMap::<_, _, foldhash::fast::RandomState>::default()),
    entry!(TXMAPS[0], |_| txmap::open(TXMAPS[0])),
    entry!(TXMAPS[1], |_| txmap::open(TXMAPS[1])),
    entry!(TXMAPS[2], |_| txmap::open(TXMAPS[2])),
];

const fn peer(contender: Contender) -> Contender {
    Contender { is_built: cfg!(feature = "peers"), ..contender }
}

const fn transactional(name: &'static str, guarantee: &'static str) -> Contender {
    peer(Contender::new(name, Class::Transactional, guarantee))
}

const fn durable(name: &'static str, guarantee: &'static str) -> Contender {
    peer(Contender::new(name, Class::Durable, guarantee))
}
