//! A Treiber stack, made transactional with `txmedley::nbtc`, that commits together with a built-in map.

use std::thread;

use txmedley::nbtc::{Anchor, Link, Ptr};
use txmedley::{HashMap, TxManager};

struct Node<T: 'static> {
    /// Set before the node is linked and never after, so reading it needs no validation.
    below: Link<Node<T>>,
    item: T,
}

struct Root<T: Send + Sync + 'static> {
    top: Link<Node<T>>,
}

impl<T: Send + Sync + 'static> Drop for Root<T> {
    fn drop(&mut self) {
        // SAFETY: no operation can reach a root that is being dropped, and each node is freed once, after
        // its link has been read.
        unsafe {
            let mut rest: Ptr<'_, Node<T>> = self.top.load_exclusive();
            while let Some(below) = rest.get().map(|node| node.below.load_exclusive()) {
                std::mem::replace(&mut rest, below).free();
            }
        }
    }
}

#[derive(Clone)]
struct Stack<T: Send + Sync + 'static> {
    anchor: Anchor<Root<T>>,
}

impl<T: Clone + Send + Sync + 'static> Stack<T> {
    fn new(tx: &TxManager) -> Self {
        // SAFETY: `push` and `pop` follow only the stack's own links, and `pop` retires a node as it unlinks it.
        Self { anchor: unsafe { Anchor::new(tx, Root { top: Link::default() }) } }
    }

    fn push(&self, item: T) {
        self.anchor.operate(|op, root| {
            let new = op.alloc(Node { below: Link::default(), item });
            let node = new.get().expect("it was just allocated");
            loop {
                let top = op.load(&root.top);
                let pushed = op.step(|step| {
                    // SAFETY: this operation allocated the node, and the loop ends once it is linked.
                    unsafe { step.initialize(&node.below, top.value()) };
                    step.cas(top, new);
                    Ok(())
                });
                if pushed.is_ok() {
                    return;
                }
            }
        });
    }

    fn pop(&self) -> Option<T> {
        self.anchor.operate(|op, root| {
            loop {
                let top = op.load(&root.top);
                let outcome = match top.value().get() {
                    // "It was empty" is a read like any other, which the commit must validate.
                    None => op.confirm(top).map(|()| None),
                    Some(node) => {
                        // Cloned before the step, so that a panic in `Clone` changes nothing.
                        let item = node.item.clone();
                        let popped = op.step(|step| {
                            step.cas(top, op.load(&node.below).value());
                            // SAFETY: this unlinks the node. Any other step that pops it, or pushes on it,
                            // expects the same `top`, so only one of them commits.
                            unsafe { step.retire(top.value()) };
                            Ok(())
                        });
                        popped.map(|()| Some(item))
                    }
                };
                if let Ok(item) = outcome {
                    return item;
                }
            }
        })
    }
}

fn main() {
    const SEATS: usize = 3;

    let tx = TxManager::new();
    let free = Stack::new(&tx);
    let taken = HashMap::new(&tx);
    (0..SEATS).for_each(|seat| free.push(seat));

    thread::scope(|scope| {
        for guest in 0..4 {
            let (tx, free, taken) = (&tx, &free, &taken);
            scope.spawn(move || {
                for _ in 0..10_000 {
                    tx.run(|| match taken.remove(&guest) {
                        Some(seat) => free.push(seat),
                        None => match free.pop() {
                            Some(seat) => assert_eq!(taken.insert(guest, seat), None),
                            None => {
                                assert_eq!(taken.len(), SEATS, "the stack is empty only when all are taken")
                            }
                        },
                    });
                }
            });
        }
    });

    let mut seats: Vec<usize> =
        taken.iter().map(|(_, seat)| seat).chain(std::iter::from_fn(|| free.pop())).collect();
    seats.sort_unstable();
    assert!(seats.iter().copied().eq(0..SEATS));
    println!("each of the {SEATS} seats is in exactly one place, after {} transactions", tx.stats().commits);
}
