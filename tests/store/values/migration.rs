//! The manual's recipe for changing a type, with a crash after each of its commits.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::{fs, thread};

use txmedley::store::Error;
use txmedley::{Queue, Store, TxCell, TxCounter};

use super::stored;
use crate::support::{contents, scratch};

const USERS: u64 = 4;

stored! {
    #[derive(Default)]
    struct UserV1 { name: String }
    #[derive(Default)]
    struct User { name: String, email: Option<String> }
}

thread_local!(static BEFORE_CONVERSION: RefCell<Option<Box<dyn Fn()>>> = const { RefCell::new(None) });

impl From<UserV1> for User {
    fn from(UserV1 { name }: UserV1) -> Self {
        BEFORE_CONVERSION.with_borrow(|hook| hook.iter().for_each(|hook| hook()));
        Self { name, email: None }
    }
}

/// The files that a kill would leave at each conversion, with every earlier commit flushed.
fn crashes_during(path: &Path, migrate: fn(&Store)) -> Vec<BTreeMap<PathBuf, Vec<u8>>> {
    // The marker is read first, since Windows does not let a locked file be read.
    let closed = contents(path);
    let store = Store::open(path).unwrap();
    let (flusher, (crashed, crashes)) = (store.clone(), mpsc::channel());
    BEFORE_CONVERSION.set(Some(Box::new(move || {
        // This thread is inside a transaction, where it may not sync.
        thread::scope(|scope| _ = scope.spawn(|| flusher.sync().unwrap()));
        let mut files = closed.clone();
        for (file, bytes) in &mut files {
            if file.extension().is_some_and(|suffix| suffix == "seg") {
                *bytes = fs::read(file).unwrap();
            }
        }
        crashed.send(files).unwrap();
    })));
    migrate(&store);
    BEFORE_CONVERSION.set(None);
    crashes.iter().collect()
}

fn old_user(id: u64) -> UserV1 {
    UserV1 { name: id.to_string() }
}

fn user(id: u64) -> User {
    User { name: id.to_string(), email: None }
}

#[test]
fn the_manual_shows_the_recipe_that_is_tested() {
    let lines = |text: &str| text.lines().collect::<Vec<_>>().join("\n");
    assert!(lines(include_str!("../../../docs/stored-types.md")).contains(&lines(include_str!("recipe.rs"))));
}

macro_rules! with_each_map {
    ($($module:ident: $map:ident),*) => {$(
        mod $module {
            use txmedley::$map as HashMap;

            use super::*;

            include!("recipe.rs");

            fn old_store(path: &Path, users: u64) {
                let store = Store::open(path).unwrap();
                let map = HashMap::open(&store, "users-v1").unwrap();
                let waiting = Queue::open(&store, "waiting-v1").unwrap();
                for id in 0..users {
                    map.insert(id, old_user(id));
                    waiting.push(old_user(id));
                }
                TxCell::open(&store, "owner-v1", old_user(7)).unwrap();
                TxCell::open(&store, "logins-v1", users as i64).unwrap();
            }

            #[track_caller]
            fn migrate_and_check(path: &Path) {
                let store = Store::open(path).unwrap();
                let users: BTreeMap<_, _> = open_users(&store).unwrap().iter().collect();
                assert_eq!(users, (0..USERS).map(|id| (id, user(id))).collect());
                assert!(open_waiting(&store).unwrap().iter().eq((0..USERS).map(user)));
                assert_eq!(open_owner(&store).unwrap().get(), user(7));
                assert_eq!(open_logins(&store).unwrap().get(), USERS as i64);
                let names = store.collections().into_iter().map(|collection| collection.name);
                assert!(names.eq(["logins-v2", "owner-v2", "users-v2", "waiting-v2"]));
            }

            #[test]
            fn a_migration_that_crashes_at_any_entry_is_finished_by_the_next_start() {
                let steps: [fn(&Store); 3] = [
                    |store| _ = open_users(store).unwrap(),
                    |store| _ = open_waiting(store).unwrap(),
                    |store| _ = open_owner(store).unwrap(),
                ];
                // Each has its own store, since a deletion starts a compaction, which would race with the copying.
                let crashes = steps.map(|step| {
                    let (_dir, path) = scratch();
                    old_store(&path, USERS);
                    crashes_during(&path, step)
                });
                assert_eq!(crashes.each_ref().map(|crashes| crashes.len() as u64), [USERS, USERS, 1]);
                for files in crashes.into_iter().flatten() {
                    let (_dir, path) = scratch();
                    fs::create_dir(&path).unwrap();
                    for (file, bytes) in files {
                        fs::write(path.join(file.file_name().unwrap()), bytes).unwrap();
                    }
                    migrate_and_check(&path);
                    migrate_and_check(&path);
                }
            }

            #[test]
            fn a_migration_that_stops_before_deleting_the_old_collections_is_finished_by_the_next_start() {
                let (_dir, path) = scratch();
                old_store(&path, USERS);
                migrate_and_check(&path);
                old_store(&path, 0);
                migrate_and_check(&path);
            }
        }
    )*};
}

with_each_map!(hash_map: HashMap, skip_map: SkipMap, tree_map: TreeMap);
