//! The calls of `with_txmedley.rs`, on std's maps under a `Mutex`.

mod types;

use std::collections::{BTreeMap, HashMap};
use std::hint::black_box;
use std::sync::{Arc, Mutex};

use tree_map as skip_map;
use types::{Key, Value, any};

type Context = ();

macro_rules! usual {
    ($map:ident) => {
        black_box($map.lock().unwrap().insert(any(), any()));
        black_box($map.lock().unwrap().get(&any::<K>()).cloned());
        black_box($map.lock().unwrap().contains_key(&any::<K>()));
        black_box($map.lock().unwrap().remove(&any::<K>()));
        {
            let mut map = $map.lock().unwrap();
            black_box(map.get(&any::<K>()).cloned());
            black_box(map.insert(any(), any()));
            black_box(map.get_mut(&any::<K>()).map(|old| *old = black_box(&*old).clone()));
            black_box(map.remove(&any::<K>()));
        }
        black_box($map.lock().unwrap().len());
        black_box(copied($map.lock().unwrap().iter()));
    };
}

fn copied<'a, K: Key, V: Value>(pairs: impl Iterator<Item = (&'a K, &'a V)>) -> Vec<(K, V)> {
    pairs.map(|(key, value)| (key.clone(), value.clone())).collect()
}

fn hash_map<K: Key, V: Value>((): &Context) {
    let map = black_box(Arc::new(Mutex::new(HashMap::<K, V>::new())));
    usual!(map);
}

fn tree_map<K: Key, V: Value>((): &Context) {
    let map = black_box(Arc::new(Mutex::new(BTreeMap::<K, V>::new())));
    usual!(map);
    black_box(copied(map.lock().unwrap().range(any::<K>()..)));
    black_box(map.lock().unwrap().pop_first());
}

fn main() {
    types::use_each(&());
}
