//! Michael's hash table.

use std::alloc::Layout;
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicPtr, Ordering::SeqCst};

use crossbeam_epoch::Guard;
use foldhash::fast::RandomState;
use txmedley::node_memory;

use super::{Algorithm, allocate, free, is_marked, marked, retire, unmarked};

struct Node {
    next: AtomicPtr<Node>,
    hash: u64,
    key: u64,
    value: u64,
}

const LAYOUT: Layout = Layout::new::<Node>();

pub struct Table {
    buckets: &'static [AtomicPtr<Node>],
    hasher: RandomState,
}

struct Window<'pin> {
    prev: &'pin AtomicPtr<Node>,
    cur: *mut Node,
    /// The key's node, and its unmarked link.
    found: Option<(&'pin Node, *mut Node)>,
}

/// `link` was loaded from the table under the pin.
fn follow(link: *mut Node, _: &Guard) -> Option<&Node> {
    // SAFETY: a node is retired only once it is unlinked.
    unsafe { unmarked(link).as_ref() }
}

fn unlink(prev: &AtomicPtr<Node>, cur: *mut Node, next: *mut Node, pin: &Guard) -> bool {
    // SAFETY: this has unlinked it.
    prev.compare_exchange(cur, unmarked(next), SeqCst, SeqCst)
        .map(|_| unsafe { retire(cur, LAYOUT, pin) })
        .is_ok()
}

impl Table {
    pub fn new(buckets: usize) -> Self {
        let start = node_memory::allocate_table(
            Layout::array::<AtomicPtr<Node>>(buckets).expect("the keys fit in memory"),
        );
        // SAFETY: the memory is zeroed, and never freed.
        let buckets = unsafe { std::slice::from_raw_parts(start.cast().as_ptr(), buckets) };
        Self { buckets, hasher: RandomState::default() }
    }

    #[inline]
    fn find<'pin>(&'pin self, hash: u64, key: u64, pin: &'pin Guard) -> Window<'pin> {
        'try_again: loop {
            let mut prev =
                &self.buckets[((u128::from(hash) * self.buckets.len() as u128) >> u64::BITS) as usize];
            let mut cur = prev.load(SeqCst);
            while let Some(node) = follow(cur, pin).filter(|node| node.hash <= hash) {
                let next = node.next.load(SeqCst);
                if is_marked(next) {
                    if !unlink(prev, cur, next, pin) {
                        continue 'try_again;
                    }
                } else if node.hash == hash && node.key == key {
                    return Window { prev, cur, found: Some((node, next)) };
                } else {
                    prev = &node.next;
                }
                cur = unmarked(next);
            }
            return Window { prev, cur, found: None };
        }
    }
}

impl Algorithm for Table {
    fn get(&self, key: u64, pin: &Guard) -> Option<u64> {
        self.find(self.hasher.hash_one(key), key, pin).found.map(|(node, _)| node.value)
    }

    fn add(&self, key: u64, value: u64, pin: &Guard) -> bool {
        let hash = self.hasher.hash_one(key);
        while let Window { prev, cur, found: None } = self.find(hash, key, pin) {
            let new = allocate(Node { next: AtomicPtr::new(cur), hash, key, value }, LAYOUT);
            if prev.compare_exchange(cur, new, SeqCst, SeqCst).is_ok() {
                return true;
            }
            // SAFETY: it was never linked.
            unsafe { free(new, LAYOUT) };
        }
        false
    }

    fn remove(&self, key: u64, pin: &Guard) -> bool {
        let hash = self.hasher.hash_one(key);
        while let Window { prev, cur, found: Some((node, next)) } = self.find(hash, key, pin) {
            if node.next.compare_exchange(next, marked(next), SeqCst, SeqCst).is_ok() {
                if !unlink(prev, cur, next, pin) {
                    self.find(hash, key, pin);
                }
                return true;
            }
        }
        false
    }

    fn count(&self, pin: &Guard) -> u64 {
        let after = |link: &*mut Node| follow(*link, pin).map(|node| node.next.load(SeqCst));
        let links = self
            .buckets
            .iter()
            .flat_map(|bucket| std::iter::successors(Some(bucket.load(SeqCst)), after).skip(1));
        links.filter(|&link| !is_marked(link)).count() as u64
    }
}
