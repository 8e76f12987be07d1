//! Fraser's skip list. Clearing a node's value removes its key, and the marks follow.

use std::alloc::Layout;
use std::cell::Cell;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize, Ordering::SeqCst};

use bench_harness::scramble;
use crossbeam_epoch::Guard;

use super::{Algorithm, allocate, free, is_marked, marked, retire, unmarked};

const MAX_HEIGHT: usize = 32;
const VALUE: Layout = Layout::new::<u64>();

type Link = AtomicPtr<Node>;

/// Its links follow it.
#[repr(C)]
struct Node {
    value: AtomicPtr<u64>,
    /// The levels that have it, and its inserter while that is linking them.
    holders: AtomicU32,
    height: u32,
    key: u64,
}

fn layout(height: u32) -> Layout {
    Layout::array::<u64>(size_of::<Node>() / 8 + height as usize).expect("a tower is small")
}

/// `link` is the caller's own node, or was loaded from the list under the pin.
fn follow(link: *mut Node, _: &Guard) -> Option<(&Node, &[Link])> {
    let node = unmarked(link);
    // SAFETY: a node is retired only once no level has it, and has this many links.
    unsafe {
        node.as_ref().map(|own| (own, std::slice::from_raw_parts(node.add(1).cast(), own.height as usize)))
    }
}

fn let_go(link: *mut Node, pin: &Guard) {
    if let Some((node, _)) = follow(link, pin)
        && (node.height == 1 || node.holders.fetch_sub(1, SeqCst) == 1)
    {
        // SAFETY: that was its last holder.
        unsafe { retire(link, layout(node.height), pin) };
    }
}

fn mark(links: &[Link]) {
    for link in links.iter().rev() {
        let _ = link.try_update(SeqCst, SeqCst, |next| (!is_marked(next)).then(|| marked(next)));
    }
}

pub struct List {
    head: [Link; MAX_HEIGHT],
    height: AtomicUsize,
}

impl List {
    pub fn new() -> Self {
        Self { head: Default::default(), height: AtomicUsize::new(1) }
    }

    fn draw_height(&self) -> u32 {
        thread_local!(static DRAWS: Cell<u64> = const { Cell::new(0) });
        let draw = DRAWS.with(|draws| draws.replace(draws.get() + 1) ^ (draws.as_ptr().addr() as u64) << 20);
        let height = MAX_HEIGHT.min(1 + scramble(draw).trailing_zeros() as usize);
        if height > self.height.load(SeqCst) {
            self.height.fetch_max(height, SeqCst);
        }
        height as u32
    }

    /// Gives `visit` each level's link from the last node before `key`, and where it leads. Returns the bottom one's end.
    #[inline]
    fn search<'pin>(
        &'pin self,
        key: u64,
        pin: &'pin Guard,
        mut visit: impl FnMut(usize, &'pin Link, *mut Node),
    ) -> *mut Node {
        'retry: loop {
            let (mut pred, mut cur) = (&self.head[..], null_mut());
            for level in (0..self.height.load(SeqCst)).rev() {
                cur = pred[level].load(SeqCst);
                if is_marked(cur) {
                    continue 'retry;
                }
                while let Some((node, links)) = follow(cur, pin) {
                    let next = links[level].load(SeqCst);
                    if is_marked(next) {
                        if pred[level].compare_exchange(cur, unmarked(next), SeqCst, SeqCst).is_err() {
                            continue 'retry;
                        }
                        let_go(cur, pin);
                    } else if node.key < key {
                        pred = links;
                    } else {
                        break;
                    }
                    cur = unmarked(next);
                }
                visit(level, &pred[level], cur);
            }
            return cur;
        }
    }

    /// The key's node, by a search that passes marked nodes.
    fn weak_search<'pin>(&'pin self, key: u64, pin: &'pin Guard) -> Option<(&'pin Node, &'pin [Link])> {
        let (mut pred, mut cur) = (&self.head[..], None);
        for level in (0..self.height.load(SeqCst)).rev() {
            cur = follow(pred[level].load(SeqCst), pin);
            while let Some((_, links)) = cur.filter(|(node, _)| node.key < key) {
                let next = links[level].load(SeqCst);
                // The lower links of a node that is leaving may lead to nodes that have been freed.
                if !is_marked(next) {
                    pred = links;
                }
                cur = follow(next, pin);
            }
        }
        cur.filter(|(node, _)| node.key == key)
    }
}

impl Algorithm for List {
    fn get(&self, key: u64, pin: &Guard) -> Option<u64> {
        // SAFETY: a value is retired only once it is cleared.
        unsafe { self.weak_search(key, pin)?.0.value.load(SeqCst).as_ref().copied() }
    }

    fn add(&self, key: u64, value: u64, pin: &Guard) -> bool {
        let (height, mut path) = (self.draw_height(), [(&self.head[0], null_mut()); MAX_HEIGHT]);
        let new = loop {
            let succ = self.search(key, pin, |level, link, succ| path[level] = (link, succ));
            if let Some((node, links)) = follow(succ, pin).filter(|(node, _)| node.key == key) {
                if !node.value.load(SeqCst).is_null() {
                    return false;
                }
                mark(links);
                continue;
            }
            let value = allocate(value, VALUE);
            let new = allocate(
                Node { value: value.into(), holders: AtomicU32::new(height + 1), height, key },
                layout(height),
            );
            // SAFETY: the block has room for the links, and nobody else has seen it unless the CAS succeeds.
            unsafe {
                (0..height as usize)
                    .for_each(|level| new.add(1).cast::<Link>().add(level).write(path[level].1.into()));
                if path[0].0.compare_exchange(succ, new, SeqCst, SeqCst).is_ok() {
                    break new;
                }
                free(value, VALUE);
                free(new, layout(height));
            }
        };
        let (links, mut level) = (follow(new, pin).expect("it is new").1, 1);
        while let Some(own) = links.get(level) {
            let ((link, succ), next) = (path[level], own.load(SeqCst));
            if is_marked(next) || next != succ && own.compare_exchange(next, succ, SeqCst, SeqCst).is_err() {
                break;
            }
            if link.compare_exchange(succ, new, SeqCst, SeqCst).is_ok() {
                level += 1;
            } else {
                self.search(key, pin, |level, link, succ| path[level] = (link, succ));
            }
        }
        // Its own hold, and those of the levels that it has not reached.
        (level..=links.len()).filter(|_| height > 1).for_each(|_| let_go(new, pin));
        true
    }

    fn remove(&self, key: u64, pin: &Guard) -> bool {
        let Some((node, links)) = self.weak_search(key, pin) else { return false };
        let value = node.value.swap(null_mut(), SeqCst);
        if !value.is_null() {
            // SAFETY: this has cleared it.
            unsafe { retire(value, VALUE, pin) };
            mark(links);
            self.search(key, pin, |_, _, _| ());
        }
        !value.is_null()
    }

    fn count(&self, pin: &Guard) -> u64 {
        let first = follow(self.head[0].load(SeqCst), pin);
        let nodes = std::iter::successors(first, |(_, links)| follow(links[0].load(SeqCst), pin));
        nodes.filter(|(node, _)| !node.value.load(SeqCst).is_null()).count() as u64
    }
}
