//! Entries for collections that have only the basic methods.

/// The [`Entry`](crate::subject::Entry) of a map with `new`, `open`, `get`, `contains_key`, `insert`, `remove` and
/// `iter`. As in std, `insert` and `remove` return the old value.
#[macro_export]
macro_rules! basic_map {
    ($name:literal, $map:ident, ordered: $ordered:literal) => {{
        use $crate::history::Step;
        use $crate::plan::MapOp;
        use $crate::subject::call::Call;
        use $crate::subject::stored::{Pair, Stored, StoredKey, seen};
        use $crate::subject::{Entry, Keyed, MapKind};

        struct Basic($map<StoredKey, Stored>);

        impl Keyed for Basic {
            fn perform(&self, _: &txmedley::TxManager, call: Call, op: MapOp) -> Vec<Step> {
                match op {
                    MapOp::Get => call.got(self.0.get(&call.at()).map(seen)),
                    MapOp::Contains => call.contained(self.0.contains_key(&call.at())),
                    MapOp::Insert => call.put(self.0.insert(call.at(), call.item()).map(seen)),
                    MapOp::Remove => call.wrote(self.0.remove(&call.at()).map(seen), None),
                    MapOp::Iter => call.listed(self.0.iter().map(|pair| pair.pair()).collect()),
                    _ => unreachable!("{} does not support the operation", call.map),
                }
            }
        }

        Entry::Map(MapKind {
            name: $name,
            ordered: $ordered,
            blind: false,
            supports: |op| matches!(op, MapOp::Get | MapOp::Contains | MapOp::Insert | MapOp::Remove | MapOp::Iter),
            open: |manager, name| Ok(Box::new(Basic(bench_harness::collection!($map<_, _>, manager, name)?))),
        })
    }};
}

/// The [`Entry`](crate::subject::Entry) of a queue with `new`, `open`, `push` and `pop`.
#[macro_export]
macro_rules! basic_queue {
    ($name:literal, $queue:ident) => {{
        use $crate::history::{Step, Value};
        use $crate::plan::QueueOp;
        use $crate::subject::stored::{Stored, seen, stored};
        use $crate::subject::{Entry, QueueKind, Queued};

        struct Basic($queue<Stored>);

        impl Queued for Basic {
            fn perform(&self, op: QueueOp, fresh: Value, _: bool) -> Step {
                match op {
                    QueueOp::Push => {
                        self.0.push(stored(0, fresh));
                        Step::Push(fresh)
                    }
                    QueueOp::Pop => Step::Pop(self.0.pop().map(seen)),
                    _ => unreachable!("{} does not support the operation", $name),
                }
            }
        }

        Entry::Queue(QueueKind {
            name: $name,
            supports: |op| matches!(op, QueueOp::Push | QueueOp::Pop),
            open: |manager, name| Ok(Box::new(Basic(bench_harness::collection!($queue<_>, manager, name)?))),
        })
    }};
}
