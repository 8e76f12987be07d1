//! The five structures under shuttle, which may switch threads at every atomic access. In this build towers and wheels are
//! low, and the rotating list's thread runs constantly. Run with `scripts/shuttle.sh`.

#![cfg(shuttle)]

#[path = "../../../tests/shuttle/history.rs"]
mod history;
mod program;

use history::explore;
use kinds::Kind;

mod kinds {
    #[derive(Clone, Copy, PartialEq)]
    pub enum Kind {
        Hash,
        Fraser,
        Rotating,
        Tree,
        Queue,
    }
}

#[test]
fn michaels_table_is_strictly_serializable() {
    explore(&[Kind::Hash]);
}

#[test]
fn frasers_list_is_strictly_serializable() {
    explore(&[Kind::Fraser]);
}

#[test]
fn the_rotating_list_is_strictly_serializable_beside_its_upkeep() {
    explore(&[Kind::Rotating]);
}

#[test]
fn the_tree_is_strictly_serializable() {
    explore(&[Kind::Tree]);
}

#[test]
fn the_queue_is_strictly_serializable() {
    explore(&[Kind::Queue]);
}

#[test]
fn all_five_together_are_strictly_serializable() {
    explore(&[Kind::Hash, Kind::Fraser, Kind::Rotating, Kind::Tree, Kind::Queue]);
}
