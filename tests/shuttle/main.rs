//! The real structures under shuttle, which may switch threads at every atomic access. In this build a
//! hash table is tiny and resizes constantly, and a leaf holds two pairs. Run with `scripts/shuttle.sh`.

#![cfg(shuttle)]

mod history;
#[allow(dead_code, reason = "the other integration tests use the rest")]
#[path = "../collections/support/kinds.rs"]
mod kinds;
mod program;
mod waits;

use history::{explore, search};
use kinds::Kind;

#[test]
fn a_hash_map_is_strictly_serializable_while_it_resizes() {
    explore(&[Kind::Hash]);
}

#[test]
fn a_hash_map_with_one_bucket_is_strictly_serializable() {
    explore(&[Kind::Colliding]);
}

#[test]
fn a_skip_map_is_strictly_serializable() {
    explore(&[Kind::Skip]);
}

#[test]
fn a_tree_map_is_strictly_serializable_while_it_rotates() {
    explore(&[Kind::Tree]);
}

#[test]
fn a_queue_is_strictly_serializable() {
    explore(&[Kind::Queue]);
}

#[test]
fn cells_are_strictly_serializable() {
    explore(&[Kind::Cell, Kind::Cell, Kind::Cell]);
}

#[test]
fn all_structures_together_are_strictly_serializable() {
    explore(&Kind::STRUCTURES);
}
