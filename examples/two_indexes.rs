//! Users by id and by name. The two indexes stay in step while threads compete for the same names.

use std::thread;

use txmedley::{HashMap, SkipMap, TxManager};

#[derive(Debug, PartialEq)]
struct NameTaken;

struct Users {
    tx: TxManager,
    names: HashMap<u32, String>,
    ids: SkipMap<String, u32>,
}

impl Users {
    fn remove(&self, id: u32) {
        self.tx.run(|| self.names.remove(&id).map(|name| assert_eq!(self.ids.remove(&name), Some(id))));
    }

    /// Adds or renames a user. If the name is taken, the user keeps the old one.
    fn set_name(&self, id: u32, name: &str) -> Result<(), NameTaken> {
        self.tx.try_run(|| {
            // A function that runs its own transaction joins this one.
            self.remove(id);
            self.names.set(id, name.to_owned());
            if self.ids.insert_if_absent(name.to_owned(), id) { Ok(()) } else { Err(NameTaken) }
        })
    }

    fn agree(&self) -> bool {
        self.tx.run(|| {
            self.names.len() == self.ids.len()
                && self.ids.iter().all(|(name, id)| self.names.get(&id) == Some(name))
        })
    }
}

fn main() {
    let tx = TxManager::new();
    let users = &Users { names: HashMap::new(&tx), ids: SkipMap::new(&tx), tx };

    assert_eq!((users.set_name(1, "ash"), users.set_name(2, "birch")), (Ok(()), Ok(())));
    assert_eq!(users.set_name(2, "ash"), Err(NameTaken));
    assert_eq!(users.ids.get("birch"), Some(2));

    let names = ["ash", "birch", "cedar", "elm", "fir"];
    thread::scope(|scope| {
        for stride in 1..=4 {
            scope.spawn(move || {
                for (turn, name) in (0..10_000).zip(names.iter().cycle()) {
                    let id = turn * stride % 7;
                    if users.set_name(id, name).is_err() {
                        users.remove(id);
                    }
                    assert!(users.agree());
                }
            });
        }
    });
    println!("both indexes agree on {:?}", users.ids);
}
