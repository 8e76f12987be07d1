//! A queue that is upgraded, migrated and renamed again and again.

use crate::Queue;
use crate::store::{Error, Store};

const NAMES: [&str; 2] = ["archive", "attic"];
/// They take several of the tests' segments.
const ITEMS: u32 = 250;

#[derive(Clone, Debug, PartialEq)]
pub struct Archive {
    name: usize,
    is_wide: bool,
    /// Each migration adds 1 to every item, and its label is the first item that it finds.
    first: u32,
}

#[derive(Clone, Copy)]
pub enum Change {
    /// An upgrade that widens the items, or a migration that narrows them.
    Retype,
    Rename,
    /// A migration that fails at its last item.
    Refused,
}

impl Archive {
    /// Gives `None` if the queue is absent or empty.
    pub fn read(store: &Store) -> Result<Option<Self>, Error> {
        let mut found = store.collections();
        found.retain(|info| NAMES.contains(&&*info.name));
        assert!(found.len() <= 1, "{found:?}");
        let Some(info) = found.pop() else { return Ok(None) };
        let (name, is_wide) = (usize::from(info.name == NAMES[1]), info.value.shape == "u64");
        let items: Vec<u32> = match is_wide {
            true => Queue::<u64>::open(store, NAMES[name])?.iter().map(|item| item as u32).collect(),
            false => Queue::open(store, NAMES[name])?.iter().collect(),
        };
        let Some(&first) = items.first() else { return Ok(None) };
        assert!(items.into_iter().eq(first..first + ITEMS));
        if first > 0 {
            let again = |_| panic!("the label {} is lost", first - 1);
            store.migrate::<Queue<u64>, Queue<u32>>(NAMES[name], &(first - 1).to_string(), again)?;
        }
        Ok(Some(Self { name, is_wide, first }))
    }

    pub fn delete(store: &Store) {
        NAMES.into_iter().for_each(|name| _ = store.delete_collection(name).unwrap());
    }

    pub fn after(before: Option<&Self>, change: Change) -> Self {
        let Some(&Self { name, is_wide, first }) = before else {
            return Self { name: 0, is_wide: false, first: 0 };
        };
        match change {
            Change::Retype => Self { name, is_wide: !is_wide, first: first + u32::from(is_wide) },
            Change::Rename => Self { name: 1 - name, is_wide, first },
            Change::Refused => Self { name, is_wide, first },
        }
    }

    /// Durably makes the store hold what [`Self::after`] says.
    pub fn change(store: &Store, before: Option<&Self>, change: Change) -> Result<(), Error> {
        let Some(&Self { name, is_wide, first }) = before else {
            let queue = Queue::open(store, NAMES[0])?;
            return store.run(|| (0..ITEMS).for_each(|item| queue.push(item))).and_then(|()| store.sync());
        };
        let migrate = |limit: u32| {
            store.migrate::<Queue<u64>, Queue<u32>>(NAMES[name], &first.to_string(), |item| {
                Ok(Some(item as u32 + 1).filter(|&item| item < limit).ok_or("too large")?)
            })
        };
        match change {
            Change::Retype if is_wide => migrate(u32::MAX),
            Change::Retype => store.upgrade::<Queue<u64>>(NAMES[name]),
            Change::Rename => store.rename_collection(NAMES[name], NAMES[1 - name]).map(drop),
            Change::Refused => match migrate(first + ITEMS).expect_err("its label came too soon") {
                Error::Unconvertible { .. } => store.sync(),
                other => Err(other),
            },
        }
    }
}
