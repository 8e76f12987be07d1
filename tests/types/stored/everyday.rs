//! Sets, multimaps, bulk removals and waits in a store, and serializing collections.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::pin::pin;
use std::task::{Context, Waker};
use std::thread;
use std::time::Duration;

use serde::ser::{Serialize, Serializer};
use txmedley::store::Error;
use txmedley::{
    HashMap, HashSet, MultiMap, Queue, SkipMap, Store, TreeMap, TreeSet, TxCell, TxCounter, TxManager,
};

#[test]
fn sets_and_multimaps_survive_reopening_and_are_kinds_of_their_own() -> Result<(), Error> {
    type Sets = (HashSet<u32>, TreeSet<String>, MultiMap<String, u32>);
    let dir = tempfile::tempdir().unwrap();
    let open = |store: &Store| -> Result<Sets, Error> {
        Ok((HashSet::open(store, "a")?, TreeSet::open(store, "b")?, MultiMap::open(store, "c")?))
    };
    let store = Store::open(dir.path())?;
    let (hashed, ordered, multi) = open(&store)?;
    for n in 0..300 {
        store.run(|| {
            (hashed.insert(n), ordered.insert(format!("{n:03}")), multi.insert((n % 3).to_string(), n))
        })?;
    }
    store.run(|| {
        (hashed.retain(|n| n % 100 == 0), ordered.retain(|n| n.ends_with("99")), multi.remove_all("1"))
    })?;
    store.close()?;

    let store = Store::open(dir.path())?;
    let (hashed, ordered, multi) = open(&store)?;
    assert_eq!(BTreeSet::from_iter(&hashed), [0, 100, 200].into());
    assert!(ordered.iter().eq(["099", "199", "299"]));
    assert!(multi.len() == 200 && multi.get("2").eq((2..300).step_by(3)));
    let kinds: Vec<_> = store.collections().iter().map(ToString::to_string).collect();
    assert_eq!(
        kinds,
        ["HashSet<u32>", "TreeSet<alloc::string::String>", "MultiMap<alloc::string::String, u32>"]
    );
    assert!(matches!(HashMap::<u32, ()>::open(&store, "a"), Err(Error::WrongType { .. })));
    Ok(())
}

#[test]
fn changes_in_place_and_in_bulk_are_stored() -> Result<(), Error> {
    let dir = tempfile::tempdir().unwrap();
    let mut model: BTreeMap<u32, Vec<u32>> = (0..500).map(|key| (key, vec![key])).collect();
    let store = Store::open(dir.path())?;
    let (mut map, cell) = (SkipMap::open(&store, "map")?, TxCell::open(&store, "cell", vec![1])?);
    map.extend(model.clone());
    map.modify(&1, |list: &mut Vec<u32>| (list.push(2), map.delete(&2)));
    map.upsert(500, Vec::new, |list| list.push(5));
    map.remove_if(&4, |_| true);
    map.retain(|key, _| key % 3 > 0);
    map.remove_range(100..400);
    cell.modify(|list: &mut Vec<u32>| list.push(2));
    store.close()?;

    model.extend([(1, vec![1, 2]), (500, vec![5])]);
    model.retain(|key, _| key % 3 > 0 && ![2, 4].contains(key) && !(100..400).contains(key));
    let store = Store::open(dir.path())?;
    assert!(SkipMap::<u32, Vec<u32>>::open(&store, "map")?.iter().eq(model));
    assert_eq!(TxCell::<Vec<u32>>::open(&store, "cell", vec![])?.get(), [1, 2]);
    Ok(())
}

#[test]
fn a_wait_commits_durably_and_closing_ends_every_wait_that_needs_the_store() -> Result<(), Error> {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path())?;
    let (jobs, idle) = (Queue::open(&store, "jobs")?, Queue::<u32>::open(&store, "idle")?);
    thread::scope(|scope| {
        scope.spawn(|| store.run(|| [1_u32, 2].map(|job| jobs.push(job))));
        assert_eq!(store.wait(|| jobs.pop())?, 1);

        let mut future = pin!(store.wait_async(|| idle.pop()));
        assert!(future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        let waits = [
            scope.spawn(|| store.wait(|| idle.pop()).map(Some)),
            scope.spawn(|| store.wait_timeout(Duration::MAX, || idle.pop())),
        ];
        let popper = scope.spawn(|| idle.pop_wait());
        while store.manager().stats().rollbacks < 3 {
            thread::yield_now();
        }
        store.close()?;
        assert!(waits.into_iter().all(|wait| matches!(wait.join().unwrap(), Err(Error::Closed))));
        assert!(popper.join().unwrap_err().downcast::<String>().unwrap().contains("closed"));
        let last = future.poll(&mut Context::from_waker(Waker::noop()));
        assert!(matches!(last, std::task::Poll::Ready(Err(Error::Closed))));
        Ok::<_, Error>(())
    })?;
    // A condition that holds needs the store only if it writes.
    assert!(store.wait(|| jobs.peek())? == 2 && matches!(store.wait(|| jobs.pop()), Err(Error::Closed)));
    assert!(Queue::<u32>::open(&Store::open(dir.path())?, "jobs")?.iter().eq([2]));
    Ok(())
}

#[test]
fn each_collection_serializes_as_stds_does() {
    fn json(value: &impl Serialize) -> serde_json::Value {
        serde_json::to_value(value).unwrap()
    }
    let tx = TxManager::new();
    let pairs = [("a", 1), ("b", 2)];
    let mut maps = (HashMap::new(&tx), SkipMap::new(&tx), TreeMap::new(&tx));
    let mut lists = (HashSet::new(&tx), TreeSet::new(&tx), Queue::new(&tx), MultiMap::new(&tx));
    maps.0.extend(pairs);
    maps.1.extend(pairs);
    maps.2.extend(pairs);
    lists.0.extend([1]);
    lists.1.extend([2, 1]);
    lists.2.extend([2, 1]);
    lists.3.extend([(1, 3), (1, 2), (2, 2)]);
    let (map, groups) =
        (BTreeMap::from(pairs), BTreeMap::from([(1, BTreeSet::from([2, 3])), (2, [2].into())]));
    assert_eq!(json(&maps), json(&(&map, &map, &map)));
    assert_eq!(json(&lists), json(&([1], BTreeSet::from([2, 1]), VecDeque::from([2, 1]), groups)));
    assert_eq!(json(&(TxCell::new(&tx, "a"), TxCounter::new(&tx, -1))), json(&("a", -1)));
}

#[test]
fn serializing_shows_one_snapshot_and_gives_its_length_first() {
    /// Empties the collections when it is serialized.
    #[derive(Clone)]
    struct Meddler(std::sync::Arc<dyn Fn() + Send + Sync>);
    impl Serialize for Meddler {
        fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
            (self.0(), serializer.serialize_unit()).1
        }
    }
    /// JSON writes `[]` and `{}` at once for a length of 0, and then fails to separate what follows.
    fn count(value: &impl Serialize) -> usize {
        let text = serde_json::to_string(value).unwrap();
        serde_json::from_str::<serde_json::Value>(&text).unwrap();
        text.matches("null").count()
    }
    let tx = TxManager::new();
    let (map, queue) = (HashMap::new(&tx), Queue::new(&tx));
    let (own_map, own_queue) = (map.clone(), queue.clone());
    let meddlers = [
        Meddler(std::sync::Arc::new(move || own_map.clear())),
        Meddler(std::sync::Arc::new(move || own_queue.clear())),
    ];
    (0..100).for_each(|key| (map.set(key, meddlers[0].clone()), queue.push(meddlers[1].clone())).0);
    assert_eq!((count(&map), count(&queue), map.len(), queue.len()), (100, 100, 0, 0));
}
