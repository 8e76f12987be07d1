//! concread's copy-on-write maps: readers take snapshots, and writers take turns.

use std::convert::Infallible;
use std::ops::Bound::{Included, Unbounded};

use anyhow::Result;
use concread::bptree::{BptreeMap, BptreeMapReadTxn, BptreeMapWriteTxn};
use concread::hashmap::{HashMap, HashMapReadTxn, HashMapWriteTxn};

use crate::map::ops::{Reader, Writer, apply_all, only_reads, read_all};
use crate::map::{Commit, Map, Op, Pair, Tally};

macro_rules! concread {
    (@reader $view:ident, $($scan:tt)*) => {
        impl<P: Pair> Reader<P> for $view<'_, P::Key, P::Value> {
            type Error = Infallible;

            fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>, Infallible> {
                Ok(self.get(key).map(|value| look(P::value_bytes(value).as_ref())))
            }

            $($scan)*
        }
    };
    ($map:ident, $reader:ident, $writer:ident, $($scan:tt)*) => {

        impl<P: Pair> Map<P> for $map<P::Key, P::Value> {
            fn run(&self, ops: &[Op<P>], _: Commit) -> Result<Tally> {
                if only_reads(ops) {
                    return Ok(read_all(&mut self.read(), ops)?);
                }
                let mut transaction = self.write();
                let tally = apply_all(&mut transaction, ops)?;
                transaction.commit();
                Ok(tally)
            }

            fn count(&self) -> Result<u64> {
                Ok(self.read().iter().count() as u64)
            }
        }

        concread!(@reader $reader, $($scan)*);
        concread!(@reader $writer, $($scan)*);

        impl<P: Pair> Writer<P> for $writer<'_, P::Key, P::Value> {
            fn put(&mut self, key: &P::Key, value: P::Value) -> Result<(), Infallible> {
                self.insert(key.clone(), value);
                Ok(())
            }

            /// Looks first, because a removal copies its path even if the key is absent.
            fn remove(&mut self, key: &P::Key) -> Result<bool, Infallible> {
                Ok(self.get(key).is_some() && $writer::remove(self, key).is_some())
            }
        }
    };
}

concread!(HashMap, HashMapReadTxn, HashMapWriteTxn,);
concread!(
    BptreeMap,
    BptreeMapReadTxn,
    BptreeMapWriteTxn,
    fn scan(&mut self, from: &P::Key, limit: usize, mut look: impl FnMut(&[u8])) -> Result<(), Infallible> {
        let pairs = self.range::<_, P::Key>((Included(from), Unbounded));
        pairs.take(limit).for_each(|(_, value)| look(P::value_bytes(value).as_ref()));
        Ok(())
    }
);
