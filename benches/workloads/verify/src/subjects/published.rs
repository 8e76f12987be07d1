//! The paper's five structures, as published and on the public kit.

use txmedley_structures::*;

use crate::subject::Entry;
use crate::{basic_map, basic_queue};

pub const ENTRIES: &[Entry] = &[
    basic_map!("michael", MichaelHashMap, ordered: false),
    basic_map!("fraser", FraserSkipList, ordered: true),
    basic_map!("rotating", RotatingSkipList, ordered: true),
    basic_map!("natarajan", NatarajanMittalTree, ordered: true),
    basic_queue!("michael-scott", MichaelScottQueue),
];
