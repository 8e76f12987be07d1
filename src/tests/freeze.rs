//! A thread that is frozen at any step of a commit, a resize or a rotation stops no other thread.
//!
//! The *victim* is frozen by a hook that runs the other threads' work to its end before it returns. If
//! they waited for the victim, they would wait for ever, and the watchdog would fail the test.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use super::kinds::{Bag, Kind};
use super::threads::{elsewhere, watched};
use crate::freeze::{Point, with_hook};
use crate::{TxCell, TxManager};

const COMMIT_POINTS: [Point; 6] =
    [Point::Prepared, Point::Installed, Point::Stamped, Point::Validated, Point::Decided, Point::Released];

/// A collection, and the books from which its contents can be checked.
struct World {
    tx: TxManager,
    bag: Bag<u64>,
    /// Only transactions change these two, and always together.
    twins: [TxCell<u64>; 2],
    books: Mutex<Books>,
}

#[derive(Default)]
struct Books {
    put: Vec<u64>,
    taken: Vec<u64>,
    swaps: u64,
}

impl World {
    fn new(kind: Kind) -> Arc<World> {
        let tx = TxManager::new();
        let twins = [TxCell::new(&tx, 0), TxCell::new(&tx, 0)];
        let world = World { bag: kind.bag(&tx), twins, books: Mutex::default(), tx };
        world.put(0..4);
        Arc::new(world)
    }

    fn put(&self, items: Range<u64>) {
        items.clone().for_each(|item| self.bag.put(item));
        self.books.lock().unwrap().put.extend(items);
    }

    fn take(&self, count: usize) {
        let taken: Vec<_> = (0..count).filter_map(|_| self.bag.take()).collect();
        self.books.lock().unwrap().taken.extend(taken);
    }

    /// Exchanges some item for `item`, in a transaction whose closure ends with `meanwhile`.
    fn swap(&self, item: u64, mut meanwhile: impl FnMut()) {
        let taken = self.tx.run(|| {
            let taken = self.bag.take();
            self.bag.put(item);
            let [left, right] = self.twins.each_ref().map(|twin| twin.update(|count| count + 1));
            assert_eq!(left, right);
            meanwhile();
            taken
        });
        let mut books = self.books.lock().unwrap();
        books.put.push(item);
        books.taken.extend(taken);
        books.swaps += 1;
    }

    fn look(&self) {
        self.tx.run(|| {
            assert_eq!(self.twins[0].get(), self.twins[1].get());
            assert_eq!(self.bag.len(), self.bag.iter().count());
        });
    }

    /// Work of every kind, on everything that the victim may hold. `first` chooses which kind meets it.
    fn bustle(&self, first: usize, items: Range<u64>) {
        let chores: [&dyn Fn(); 4] = [
            &|| self.look(),
            &|| self.swap(items.start, || ()),
            &|| self.put(items.start + 1..items.end),
            &|| self.take(items.clone().count() / 2),
        ];
        (0..chores.len()).for_each(|chore| chores[(first + chore) % chores.len()]());
        self.tx.collect();
    }

    fn audit(&self) {
        self.look();
        let Books { mut put, mut taken, swaps } = std::mem::take(&mut *self.books.lock().unwrap());
        taken.extend(self.bag.iter());
        put.sort_unstable();
        taken.sort_unstable();
        assert_eq!((taken, self.twins[0].get()), (put, swaps));
    }
}

/// Runs `victim` once for each time that it passes one of `points` on a trail that `eligible` accepts,
/// frozen there while `others` runs on another thread. Asserts that it passes each of them.
fn freeze_at_each(
    (kind, points): (Kind, &[Point]),
    eligible: fn(&[Point]) -> bool,
    victim: &dyn Fn(&World),
    others: impl Fn(&Arc<World>) + Copy + Sync + 'static,
) {
    for &target in points {
        for nth in 1.. {
            let (world, passes) = (World::new(kind), Rc::new(Cell::new(0)));
            let (hooked_world, counted, trail) = (world.clone(), passes.clone(), RefCell::new(Vec::new()));
            let hook = move |point| {
                trail.borrow_mut().push(point);
                if point == target
                    && eligible(&trail.borrow())
                    && counted.replace(counted.get() + 1) + 1 == nth
                {
                    elsewhere(|| others(&hooked_world));
                }
            };
            with_hook(hook, || victim(&world));
            world.audit();
            assert!(nth > 1 || passes.get() > 0, "{kind:?} never passed {target:?}");
            if passes.get() < nth {
                break;
            }
        }
    }
}

fn commit_points_and(more: &[Point]) -> Vec<Point> {
    [&COMMIT_POINTS, more].concat()
}

#[test]
fn others_finish_while_a_commit_is_frozen_at_each_step() {
    watched(|| {
        let victims: [fn(&World); 3] =
            [|world| world.swap(50, || ()), |world| world.put(50..51), |world| world.take(1)];
        for (kind, victim) in
            Kind::STRUCTURES.into_iter().flat_map(|kind| victims.map(|victim| (kind, victim)))
        {
            for first in 0..4 {
                freeze_at_each(
                    (kind, &COMMIT_POINTS),
                    |_| true,
                    &victim,
                    move |world| world.bustle(first, 100..110),
                );
            }
        }
    });
}

#[test]
fn others_finish_while_a_thread_is_frozen_in_the_release_of_a_frozen_commit() {
    watched(|| {
        for kind in Kind::STRUCTURES {
            static HELPER_FROZE: AtomicBool = AtomicBool::new(false);
            let helper = |world: &Arc<World>| {
                let (hooked_world, done) = (world.clone(), Cell::new(false));
                let hook = move |point| {
                    if point == Point::Settling && !done.replace(true) {
                        HELPER_FROZE.store(true, SeqCst);
                        elsewhere(|| hooked_world.bustle(0, 200..210));
                    }
                };
                with_hook(hook, || world.bustle(1, 100..110));
            };
            freeze_at_each((kind, &COMMIT_POINTS), |_| true, &|world| world.swap(50, || ()), helper);
            assert!(HELPER_FROZE.swap(false, SeqCst));
        }
    });
}

#[test]
fn others_finish_while_the_holder_of_the_priority_ticket_is_frozen() {
    watched(|| {
        let loses_often = |world: &World| {
            // A rival waits out the term, which makes the closure slow and the next term twice as long.
            let mut rivals = (60..68).take_while(|_| world.tx.stats().tickets < 3);
            world.swap(50, || rivals.next().map_or((), |item| elsewhere(|| world.swap(item, || ()))));
        };
        let has_ticket = |trail: &[Point]| trail.contains(&Point::TicketTaken);
        for kind in [Kind::Hash, Kind::Queue] {
            let points = commit_points_and(&[Point::TicketTaken]);
            freeze_at_each((kind, &points), has_ticket, &loses_often, |world| world.bustle(0, 100..110));
        }
    });
}

/// Whether the last point is part of a resize or a rotation, or of the commit that follows it.
fn is_reshaping(trail: &[Point]) -> bool {
    let is_structural =
        |point: &Point| matches!(point, Point::ResizeBegun | Point::BucketMoved | Point::Rotating);
    let since = trail.iter().rposition(is_structural).map(|start| &trail[start..]);
    since.is_some_and(|since| since.iter().filter(|&&point| point == Point::Prepared).count() <= 1)
}

#[test]
fn others_finish_while_a_resize_is_frozen_at_each_step() {
    watched(|| {
        let grow_and_shrink = |world: &World| (world.put(10..150), world.take(144)).0;
        let points = commit_points_and(&[Point::ResizeBegun, Point::BucketMoved]);
        freeze_at_each((Kind::Hash, &points), is_reshaping, &grow_and_shrink, |world| {
            world.bustle(2, 1_000..1_300)
        });
    });
}

#[test]
fn others_finish_while_a_rotation_is_frozen_at_each_step() {
    watched(|| {
        let ascend = |world: &World| world.put(10..400);
        let points = commit_points_and(&[Point::Rotating]);
        freeze_at_each((Kind::Tree, &points), is_reshaping, &ascend, |world| world.bustle(2, 1_000..1_040));
    });
}
