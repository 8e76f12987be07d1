//! What the tests share: one interface to all structures, and ways to arrange threads.

mod kinds;
mod probe;
mod threads;

pub use kinds::{Bag, Bounds, Data, Kind, Map};
pub use probe::{Call, Ledger, Probe};
pub use threads::{
    THREADS, beside, elsewhere, in_parallel, interrupted, panic_message, rng, rolled_back, watched,
};

/// Turns functions of a [`Kind`] into one test for each kind of a family, each under a watchdog.
macro_rules! test_on {
    (ordered_maps: $($test:ident),+ $(,)?) => {
        $(test_on!(@one $test: skip_map Skip, tree_map Tree);)+
    };
    (maps: $($test:ident),+ $(,)?) => {
        $(test_on!(@one $test: hash_map Hash, skip_map Skip, tree_map Tree);)+
    };
    (maps_and_collisions: $($test:ident),+ $(,)?) => {
        $(test_on!(@one $test: hash_map Hash, colliding Colliding, skip_map Skip, tree_map Tree);)+
    };
    (maps_and_queue: $($test:ident),+ $(,)?) => {
        $(test_on!(@one $test: hash_map Hash, skip_map Skip, tree_map Tree, queue Queue);)+
    };
    (everything: $($test:ident),+ $(,)?) => {
        $(test_on!(@one $test: hash_map Hash, skip_map Skip, tree_map Tree, queue Queue, tx_cell Cell);)+
    };
    (@one $test:ident: $($name:ident $kind:ident),+) => {
        mod $test {
            $(#[test]
            fn $name() {
                crate::support::watched(|| super::$test(crate::support::Kind::$kind));
            })+
        }
    };
}
