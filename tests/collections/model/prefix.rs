//! `prefix`, against `starts_with`. The ordered maps share its code, so one has string keys and the other bytes.

use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;
use txmedley::{SkipMap, TreeMap};

use super::program::{Modelled, assert_same_walk, check, ends};
use crate::support::watched;

const LETTERS: usize = 8;

/// The least, the greatest, and the neighbours across a change in encoded length and across the surrogates.
const CHARACTERS: [char; LETTERS] =
    ['\0', '\u{1}', '\u{7f}', '\u{80}', '\u{d7ff}', '\u{e000}', '\u{10fffe}', char::MAX];
const BYTES: [u8; LETTERS] = [0, 1, 2, 0x7f, 0x80, 0xfd, 0xfe, 0xff];

/// Positions in an alphabet.
type Word = Vec<usize>;

#[derive(Clone, Debug)]
pub enum Op {
    Set(Word, u64),
    /// Sets each word that is the stem and two more letters, which fills several leaves.
    SetUnder(Word),
    Delete(Word),
    Prefix(Word, Vec<bool>),
}

fn ops() -> BoxedStrategy<Op> {
    let word = |longest| vec(prop_oneof![3 => 0..LETTERS, 1 => Just(LETTERS - 1)], 0..=longest);
    prop_oneof![
        8 => (word(3), any::<u64>()).prop_map(|(word, value)| Op::Set(word, value)),
        1 => word(1).prop_map(Op::SetUnder),
        3 => word(3).prop_map(Op::Delete),
        8 => (word(3), ends()).prop_map(|(word, ends)| Op::Prefix(word, ends)),
    ]
    .boxed()
}

macro_rules! prefix_test {
    ($test:ident, $map:ident<$key:ty>, $alphabet:ident) => {
        #[test]
        fn $test() {
            watched(|| check(ops(), &|tx| Box::new($map::<$key, u64>::new(tx))));
        }

        impl Modelled for $map<$key, u64> {
            type Op = Op;
            type Model = BTreeMap<$key, u64>;

            fn apply(&self, op: &Op, model: &mut Self::Model) {
                let spelt = |word: &Word| <$key>::from_iter(word.iter().map(|&at| $alphabet[at]));
                match op {
                    Op::Set(word, value) => {
                        (self.set(spelt(word), *value), model.insert(spelt(word), *value)).0
                    }
                    Op::SetUnder(stem) => (0..LETTERS * LETTERS).for_each(|n| {
                        let word = [stem, &[n / LETTERS, n % LETTERS][..]].concat();
                        self.apply(&Op::Set(word, n as u64), model);
                    }),
                    Op::Delete(word) => {
                        assert_eq!(self.delete(&spelt(word)), model.remove(&spelt(word)).is_some())
                    }
                    Op::Prefix(word, ends) => {
                        let prefix = spelt(word);
                        let expected = model.iter().filter(|(key, _)| key.starts_with(&prefix));
                        let mut expected = expected.map(|(key, value)| (key.clone(), *value));
                        assert_same_walk(ends, &mut self.prefix(&prefix), &mut expected);
                    }
                }
            }

            fn compare(&self, model: &Self::Model) {
                assert_eq!(self.len(), model.len());
                assert_eq!(Vec::from_iter(self.prefix(&<$key>::new())), Vec::from_iter(model.clone()));
            }
        }
    };
}

prefix_test!(a_prefix_gives_the_strings_that_start_with_it_in_a_tree_map, TreeMap<String>, CHARACTERS);
prefix_test!(a_prefix_gives_the_bytes_that_start_with_it_in_a_skip_map, SkipMap<Vec<u8>>, BYTES);
