//! Opening them from a store.

use txmedley::store::Error;
use txmedley::{Queue, Store, TreeMap};

use crate::costs::loads;
use crate::support::Kind;

#[test]
fn each_reopens_with_what_was_committed() {
    let dir = tempfile::tempdir().unwrap();
    let mut expected = Kind::ALL.map(|_| Vec::new());
    for life in 0..3 {
        let store = Store::open(dir.path()).unwrap();
        for (kind, expected) in Kind::ALL.into_iter().zip(&mut expected) {
            let subject = kind.open(&store, &format!("{kind:?}")).unwrap();
            assert_eq!(subject.pairs(), *expected, "{kind:?}");
            (0..200).for_each(|key| _ = subject.insert(key * (life + 1), life * 1000 + key));
            store.run(|| (0..100).for_each(|key| _ = subject.remove(3 * key))).unwrap();
            assert!(
                store
                    .manager()
                    .try_run(|| Err::<(), _>((subject.remove(1), subject.insert(9_999, 0))))
                    .is_err()
            );
            *expected = subject.pairs();
            assert_eq!(kind.open(&store, &format!("{kind:?}")).unwrap().pairs(), *expected);
        }
        store.compact().unwrap();
        store.close().unwrap();
    }
}

#[test]
fn a_built_in_collection_and_its_published_form_open_each_others_data() {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path()).unwrap();
    TreeMap::open(&store, "tree").unwrap().extend((0..4_096_u64).map(|key| (key, key)));
    Queue::open(&store, "queue").unwrap().extend([1_u64, 2]);
    assert!(matches!(Kind::Tree.open(&store, "tree"), Err(Error::WrongType { .. })));
    store.close().unwrap();

    let store = Store::open(dir.path()).unwrap();
    assert!(matches!(Kind::Hash.open(&store, "queue"), Err(Error::WrongType { .. })));
    let [tree, queue] =
        [(Kind::Tree, "tree"), (Kind::Queue, "queue")].map(|(kind, name)| kind.open(&store, name).unwrap());
    assert!(loads(|| assert_eq!(tree.remove(4_095), Some(4_095))) < 100, "the tree is not balanced");
    assert_eq!((queue.insert(0, 3), queue.remove(0)), (None, Some(1)));
    store.close().unwrap();
    assert!(matches!(store.run(|| tree.insert(0, 9)), Err(Error::Closed)));
    assert_eq!(tree.get(0), Some(0));

    let store = Store::open(dir.path()).unwrap();
    assert_eq!(TreeMap::<u64, u64>::open(&store, "tree").unwrap().len(), 4_095);
    assert!(Queue::<u64>::open(&store, "queue").unwrap().iter().eq([2, 3]));
}
