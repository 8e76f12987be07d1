fn exists(store: &Store, name: &str) -> bool {
    store.collections().iter().any(|collection| collection.name == name)
}

/// The same for a `SkipMap` or a `TreeMap`.
fn open_users(store: &Store) -> Result<HashMap<u64, User>, Error> {
    let new = HashMap::open(store, "users-v2")?;
    if exists(store, "users-v1") {
        let old: HashMap<u64, UserV1> = HashMap::open(store, "users-v1")?;
        for id in old.iter().map(|(id, _)| id).collect::<Vec<_>>() {
            store.run(|| old.remove(&id).map(|user| new.insert(id, User::from(user))))?;
        }
        store.delete_collection("users-v1")?;
    }
    Ok(new)
}

fn open_waiting(store: &Store) -> Result<Queue<User>, Error> {
    let new = Queue::open(store, "waiting-v2")?;
    if exists(store, "waiting-v1") {
        let old: Queue<UserV1> = Queue::open(store, "waiting-v1")?;
        while store.run(|| old.pop().map(|user| new.push(User::from(user))))?.is_some() {}
        store.delete_collection("waiting-v1")?;
    }
    Ok(new)
}

/// A cell is created together with its first value, so that is the move.
fn open_owner(store: &Store) -> Result<TxCell<User>, Error> {
    let mut first = User::default();
    if exists(store, "owner-v1") {
        first = User::from(TxCell::open(store, "owner-v1", UserV1::default())?.get());
    }
    let new = TxCell::open(store, "owner-v2", first)?;
    store.delete_collection("owner-v1")?;
    Ok(new)
}

/// So is a counter. This one takes over from a cell.
fn open_logins(store: &Store) -> Result<TxCounter, Error> {
    let mut first = 0;
    if exists(store, "logins-v1") {
        first = TxCell::open(store, "logins-v1", 0_i64)?.get();
    }
    let new = TxCounter::open(store, "logins-v2", first)?;
    store.delete_collection("logins-v1")?;
    Ok(new)
}
