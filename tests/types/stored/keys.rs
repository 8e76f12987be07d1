//! Files with right checksums, and keys that no counter or queue writes.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use txmedley::store::{CollectionKind, Error};
use txmedley::{Queue, SkipMap, Store, TxCounter};

use crate::support::{edit, scratch, segments};

/// Stores the pairs as a map called "forged", and then gives the map another kind in the catalog.
fn forge<K>(path: &Path, kind: CollectionKind, pairs: &[(K, i64)])
where
    K: Copy + Ord + Serialize + DeserializeOwned + Send + Sync + 'static,
{
    let store = Store::open(path).unwrap();
    let map = SkipMap::open(&store, "forged").unwrap();
    pairs.iter().for_each(|&(key, value)| _ = map.insert(key, value));
    store.close().unwrap();
    edit(&segments(path)[0], |bytes| {
        // The entry is in the first block. Its kind follows its name, a sequence's tag and its number.
        let (header, block) = bytes.split_at_mut(64);
        let at = block.windows(6).position(|name| name == b"forged").unwrap() + 8;
        assert_eq!(std::mem::replace(&mut block[at], kind as u8), CollectionKind::SkipMap as u8);
        let end = 9 + u32::from_le_bytes(block[4..8].try_into().unwrap()) as usize;
        let checksum =
            crc32fast::hash(&[&header[12..27], &[0], &64_u64.to_le_bytes(), &block[4..end]].concat());
        block[..4].copy_from_slice(&checksum.to_le_bytes());
    });
}

#[test]
fn a_counter_is_the_sum_of_its_shares_whatever_their_keys() {
    let (_dir, path) = scratch();
    // The addition rewrites one share under the key 0. Unless that share had it, the key is then there twice.
    forge(&path, CollectionKind::TxCounter, &[(u32::MAX, 1), (0, 20), (1 << 30, 300)]);
    for sum in 321..324 {
        let counter = TxCounter::open(&Store::open(&path).unwrap(), "forged", 0).unwrap();
        assert_eq!(counter.get(), sum);
        counter.add(1);
    }
}

#[test]
fn a_queue_with_a_position_past_its_range_is_refused() {
    for position in [1 << 61, u64::MAX] {
        let (_dir, path) = scratch();
        forge(&path, CollectionKind::Queue, &[(0, 1), (position, 2)]);
        let error = Queue::<i64>::open(&Store::open(&path).unwrap(), "forged").unwrap_err();
        assert!(matches!(error, Error::Unreadable { .. }));
        assert!(
            error.to_string().ends_with(&format!("its position, {position}, is not below 2^61")),
            "{error}"
        );
    }
}

#[test]
fn a_queue_at_the_last_position_can_be_emptied_and_used_again() {
    let (_dir, path) = scratch();
    forge(&path, CollectionKind::Queue, &[((1_u64 << 61) - 1, 1)]);
    let open = || Queue::<i64>::open(&Store::open(&path).unwrap(), "forged").unwrap();
    let queue = open();
    assert_eq!([queue.pop(), queue.pop()], [Some(1), None]);
    queue.push(2);
    queue.push(3);
    drop(queue);
    assert!(open().iter().eq([2, 3]));
}
