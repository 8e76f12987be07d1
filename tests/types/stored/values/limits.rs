//! The limits on depth and size stop a value while it is being encoded.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::sync::Arc;

use serde::{Deserialize, Serialize, Serializer};
use txmedley::store::{Error, Limit};
use txmedley::{HashMap, Store, TxCell};

use super::{Value, is_unstorable, reopened, stored, survives};
use crate::support::scratch;

stored! {
    enum Chain {
        End,
        Newtype(Arc<Chain>),
        Tuple(Arc<Chain>, u8),
        Struct { next: Arc<Chain> },
    }
    struct Optional(Option<Arc<Optional>>);
    struct Nested(Vec<Arc<Nested>>);
    struct Keyed(BTreeMap<u8, Arc<Keyed>>);
    /// Its levels leave no trace in the encoding.
    #[serde(untagged)]
    enum Bare {
        End(u8),
        More(Wrapper),
    }
    struct Wrapper(Arc<Bare>);
}

/// The value is leaked, as dropping it would overflow the stack.
fn deep<T>(levels: usize, end: T, wrap: impl Fn(Arc<T>) -> T) -> Arc<T> {
    let value = (0..levels).fold(Arc::new(end), |inner, _| Arc::new(wrap(inner)));
    std::mem::forget(Arc::clone(&value));
    value
}

#[test]
fn a_value_nested_200_000_deep_is_refused_whatever_it_nests_through() {
    const LEVELS: usize = 200_000;
    let cause = "256 levels";
    is_unstorable(deep(LEVELS, Chain::End, Chain::Newtype), cause);
    is_unstorable(deep(LEVELS, Chain::End, |next| Chain::Tuple(next, 0)), cause);
    is_unstorable(deep(LEVELS, Chain::End, |next| Chain::Struct { next }), cause);
    is_unstorable(deep(LEVELS, Optional(None), |next| Optional(Some(next))), cause);
    is_unstorable(deep(LEVELS, Nested(Vec::new()), |next| Nested(vec![next])), cause);
    is_unstorable(deep(LEVELS, Keyed(BTreeMap::new()), |next| Keyed([(0, next)].into())), cause);
    is_unstorable(deep(LEVELS, Bare::End(0), |next| Bare::More(Wrapper(next))), "1024 newtypes");
}

#[test]
fn exactly_256_levels_are_accepted() {
    // The cell's `Some` is the first level.
    survives(deep(255, Chain::End, Chain::Newtype));
    is_unstorable(deep(256, Chain::End, Chain::Newtype), "256 levels");
}

thread_local!(static PIECES: Cell<usize> = const { Cell::new(0) });
static PIECE: [u8; 1 << 16] = [b'x'; 1 << 16];

/// 64 KiB, which counts how often it is written.
fn piece() -> &'static str {
    PIECES.set(PIECES.get() + 1);
    str::from_utf8(&PIECE).unwrap()
}

/// Writes without end, in one of several ways.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize)]
enum Flood {
    Sequence,
    Map,
    Text,
    Announced,
}

impl Serialize for Flood {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let pieces = std::iter::from_fn(|| Some(piece()));
        match self {
            Self::Sequence => to.collect_seq(pieces),
            Self::Map => to.collect_map(pieces.map(|text| (0, text))),
            Self::Text => to.collect_str(self),
            Self::Announced => to.collect_seq((0..u32::MAX).map(|_| piece())),
        }
    }
}

impl Display for Flood {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        loop {
            f.write_str(piece())?;
        }
    }
}

#[test]
fn encoding_stops_at_the_size_limit() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    let by_key = HashMap::<Flood, u8>::open(&store, "map").unwrap();
    for flood in [Flood::Sequence, Flood::Map, Flood::Text, Flood::Announced] {
        // A buffer doubles, and the limit is applied when it is full.
        let pieces = |limit_bytes: usize| (limit_bytes + limit_bytes.min(8 << 20)) / PIECE.len() + 1;
        let most = |limit_bytes| if flood == Flood::Announced { 0 } else { pieces(limit_bytes) };
        let refusal = store.run(|| by_key.insert(flood, 0));
        assert!(matches!(refusal, Err(Error::TooLarge { what: Limit::Key, .. })), "{refusal:?}");
        assert!(PIECES.take() <= most(1 << 20), "{flood:?}");
        let refusal = TxCell::open(&store, "cell", flood);
        assert!(matches!(refusal, Err(Error::TooLarge { what: Limit::Value, .. })), "{refusal:?}");
        assert!(PIECES.take() <= most(256 << 20), "{flood:?}");
    }
    assert!(by_key.is_empty());
}

#[test]
fn a_value_of_many_megabytes_survives_in_either_form() {
    fn check<T: Value + PartialEq>(value: T) {
        assert!(reopened::<T>(value.clone()).unwrap() == value);
    }
    let rows: BTreeMap<_, _> = (0..6000).map(|row| (row.to_string(), "x".repeat(1000))).collect();
    check(serde_json::json!(rows));
    check((rows, vec![200_u8; 5 << 20], chrono::NaiveDate::MAX));
}
