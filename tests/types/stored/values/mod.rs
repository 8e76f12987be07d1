//! What becomes of keys and values between a write and a later `open`, with the same types or with changed ones.

mod addresses;
mod conversions;
mod evolving;
mod fields;
mod generated;
mod limits;
mod newtypes;
mod positions;
mod upgrades;
mod versions;

use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;
use txmedley::store::Error;
use txmedley::{Store, TxCell};

use crate::support::scratch;

trait Value: Serialize + DeserializeOwned + Clone + Debug + Send + Sync + 'static {}

impl<T: Serialize + DeserializeOwned + Clone + Debug + Send + Sync + 'static> Value for T {}

/// Stores `value`, closes the store, and reads it as a `New`.
fn reopened<New: Value>(value: impl Value) -> Result<New, Error> {
    let (_dir, path) = scratch();
    TxCell::open(&Store::open(&path)?, "cell", Some(value))?;
    Ok(TxCell::open(&Store::open(&path)?, "cell", None)?.get().expect("the value was stored"))
}

#[track_caller]
fn survives<T: Value + PartialEq>(value: T) {
    assert_eq!(reopened::<T>(value.clone()).unwrap(), value);
}

#[track_caller]
fn is_unstorable<T: Value>(value: T, cause: &str) {
    match reopened::<T>(value) {
        Err(Error::Unstorable { reason, .. }) => assert!(reason.contains(cause), "{reason}"),
        other => panic!("not refused: {other:?}"),
    }
}

/// Derives all that a test's types need.
macro_rules! stored {
    ($($item:item)*) => {$(
        #[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
        $item
    )*};
}
use stored;

stored! {
    /// A string that no made-up input satisfies, so that a shape does not show what follows it.
    #[serde(try_from = "String")]
    pub struct Email(String);
}

impl TryFrom<String> for Email {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        if text.contains('@') { Ok(Self(text)) } else { Err("no @") }
    }
}
