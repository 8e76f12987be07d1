//! One interface to the pool's two ordered maps.

use std::ops::RangeBounds;

use txmedley::pool::{BwTree, Error, Pool, Range, SkipList};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    List,
    Tree,
}

impl Kind {
    pub const BOTH: [Self; 2] = [Self::List, Self::Tree];

    /// The pool's one map of this kind.
    pub fn open(self, pool: &Pool) -> Map {
        match self {
            Self::List => Map::List(SkipList::open(pool, "list").unwrap()),
            Self::Tree => Map::Tree(BwTree::open(pool, "tree").unwrap()),
        }
    }
}

pub enum Map {
    List(SkipList),
    Tree(BwTree),
}

macro_rules! forward {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        pub fn $name(&self, $($argument: $type),*) -> $result {
            match self {
                Self::List(list) => list.$name($($argument),*),
                Self::Tree(tree) => tree.$name($($argument),*),
            }
        }
    )*};
}

impl Map {
    forward! {
        fn get(key: u64) -> Result<Option<u64>, Error>;
        fn insert(key: u64, value: u64) -> Result<Option<u64>, Error>;
        fn insert_if_absent(key: u64, value: u64) -> Result<bool, Error>;
        fn update(key: u64, change: impl FnMut(u64) -> u64) -> Result<Option<u64>, Error>;
        fn remove(key: u64) -> Result<Option<u64>, Error>;
        fn range(bounds: impl RangeBounds<u64>) -> Range<'_>;
        fn iter() -> Range<'_>;
    }

    pub fn pairs(&self) -> Vec<(u64, u64)> {
        self.iter().map(Result::unwrap).collect()
    }
}
