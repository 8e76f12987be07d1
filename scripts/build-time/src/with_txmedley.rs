//! Uses each type of map alone and in a transaction. `with_std.rs` makes the same calls.

mod types;

use std::hint::black_box;

use txmedley::{HashMap, SkipMap, TreeMap, TxManager};
use types::{Key, Value, any};

type Context = TxManager;

macro_rules! usual {
    ($tx:ident, $map:ident) => {
        black_box($map.insert(any(), any()));
        black_box($map.get(&any::<K>()));
        black_box($map.contains_key(&any::<K>()));
        black_box($map.remove(&any::<K>()));
        $tx.run(|| {
            black_box($map.get(&any::<K>()));
            black_box($map.insert(any(), any()));
            black_box($map.update(&any::<K>(), |old| black_box(old).clone()));
            black_box($map.remove(&any::<K>()));
        });
        black_box($map.len());
        black_box($map.iter().collect::<Vec<_>>());
    };
}

macro_rules! ordered {
    ($name:ident, $map:ident) => {
        fn $name<K: Key, V: Value>(tx: &Context) {
            let map = black_box($map::<K, V>::new(tx));
            usual!(tx, map);
            black_box(map.range(any::<K>()..).collect::<Vec<_>>());
            black_box(map.pop_first());
        }
    };
}

fn hash_map<K: Key, V: Value>(tx: &Context) {
    let map = black_box(HashMap::<K, V>::new(tx));
    usual!(tx, map);
}

ordered!(skip_map, SkipMap);
ordered!(tree_map, TreeMap);

fn main() {
    types::use_each(&TxManager::new());
}
