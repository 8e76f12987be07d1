//! Records, in a value in the named form, which fields the type that wrote it does not keep.
//!
//! A mark is a string's length written wider than any length needs, so a reader that ignores marks reads the
//! same string.

use std::collections::BTreeSet;

use super::part::Tokens;
use super::tag;
use crate::store::sort::sort_by;

/// The tag of the length of the value's first name: every field that the writer does not keep is marked.
const VETTED: u8 = tag::UNSIGNED + 4;
/// The tag of the length of such a field's name. On the first name, it stands for both marks.
const NOT_KEPT: u8 = tag::UNSIGNED + 5;

/// The offset of the first string after the start of the first map. Without one, the value has no fields.
pub fn first_name(bytes: &[u8]) -> Option<usize> {
    let mut tokens = Tokens::of(bytes);
    tokens.find(|token| token.tag == tag::MAP)?;
    loop {
        let at = tokens.at;
        if tokens.next()?.tag == tag::STR {
            return Some(at);
        }
    }
}

pub fn is_vetted(bytes: &[u8]) -> bool {
    first_name(bytes).is_some_and(|at| matches!(bytes[at + 1], VETTED | NOT_KEPT))
}

/// `name` begins with a string.
pub fn is_not_kept(name: &[u8]) -> bool {
    name[1] == NOT_KEPT
}

/// The names that are marked anywhere in the value, each once.
pub fn names_not_kept(bytes: &[u8]) -> Vec<&[u8]> {
    let mut tokens = Tokens::of(bytes);
    let all = std::iter::from_fn(|| Some((tokens.at, tokens.next()?)));
    let marked = all.filter(|&(at, token)| token.tag == tag::STR && is_not_kept(&bytes[at..]));
    let mut names: Vec<_> = marked.map(|(_, name)| name.body).collect();
    sort_by(&mut names, Ord::cmp);
    names.dedup();
    names
}

/// Appends `bytes` to `out` as vetted, with the names at the offsets `not_kept` marked.
pub fn append_marked(bytes: &[u8], not_kept: &BTreeSet<usize>, out: &mut Vec<u8>) {
    let first = first_name(bytes).filter(|at| !not_kept.contains(at)).map(|at| (at, VETTED));
    let mut tokens = Tokens::of(bytes);
    for (at, mark) in first.into_iter().chain(not_kept.iter().map(|&at| (at, NOT_KEPT))) {
        out.extend_from_slice(&bytes[tokens.at..at]);
        tokens.at = at;
        let name = tokens.next().expect("a name lies there").body;
        out.extend_from_slice(&[tag::STR, mark]);
        out.extend_from_slice(&(name.len() as u64).to_le_bytes()[..=usize::from(mark - tag::UNSIGNED)]);
        out.extend_from_slice(name);
    }
    out.extend_from_slice(&bytes[tokens.at..]);
}
