//! Compares a stored value with what a type writes after reading it, to find the fields that are gone.
//!
//! Fields are matched by name. The elements of a sequence are pooled, since a set has no order; but
//! apart for each variant of a tagged enum.

use std::collections::BTreeMap;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::part::{Field, Part, Tokens};

/// A stored field whose name is written less often at its place than it was stored.
pub struct Orphan<'a> {
    pub field: Field<'a>,
    /// Its value is `None`, or is written under another name, so it has probably been read.
    pub is_likely_read: bool,
    /// The names that are written more often at that place, as `None`. Any other value may be the default of a
    /// field that the same type left out.
    pub newcomers: Rc<[Part<'a>]>,
}

pub fn find<'a>(stored: &'a [u8], rewritten: &'a [u8]) -> Vec<Orphan<'a>> {
    let mut orphans = Vec::new();
    if stored != rewritten && !Tokens::of(stored).eq(Tokens::of(rewritten)) {
        compare(Vec::from_iter(Part::of(stored)), Vec::from_iter(Part::of(rewritten)), &mut orphans);
    }
    orphans
}

/// Compares all that lies at one place.
fn compare<'a>(mut stored: Vec<Part<'a>>, mut rewritten: Vec<Part<'a>>, orphans: &mut Vec<Orphan<'a>>) {
    stored.retain(Part::has_children);
    if stored.is_empty() {
        return;
    }
    remove_equal_pairs(&mut stored, &mut rewritten);
    let mut by_label = BTreeMap::<_, [Vec<Part<'a>>; 2]>::new();
    for (side, parts) in [stored, rewritten].into_iter().enumerate() {
        for part in parts {
            let label = part.label().map(|field| (field.name.token.body, field.value.token.body));
            by_label.entry(label).or_default()[side].push(part);
        }
    }
    // A label that is not written as often as it was stored is not a tag.
    let mut rest = [Vec::new(), Vec::new()];
    for (label, [old, new]) in by_label {
        if label.is_some() && old.len() == new.len() {
            compare_pool([old, new], orphans);
        } else {
            rest[0].extend(old);
            rest[1].extend(new);
        }
    }
    compare_pool(rest, orphans);
}

/// Compares stored parts with rewritten ones, not knowing which became which.
fn compare_pool<'a>(sides: [Vec<Part<'a>>; 2], orphans: &mut Vec<Orphan<'a>>) {
    let mut by_name = BTreeMap::<_, [Vec<Field<'a>>; 2]>::new();
    let mut unnamed = [Vec::new(), Vec::new()];
    for (side, parts) in sides.into_iter().enumerate() {
        for (fields, others) in parts.iter().map(Part::split) {
            fields
                .into_iter()
                .for_each(|field| by_name.entry(field.name.token.body).or_default()[side].push(field));
            unnamed[side].extend(others);
        }
    }

    let values = |fields: &[Field<'a>]| fields.iter().map(|field| field.value).collect();
    let (mut gone, mut spare, mut newcomers) = (Vec::new(), Vec::new(), Vec::new());
    for [old, new] in by_name.into_values() {
        if new.len() > old.len() {
            newcomers.extend(new.iter().find(|field| field.is_none()).map(|field| field.name));
        }
        if old.is_empty() || old.len() > new.len() {
            gone.extend(old);
            spare.extend(new);
        } else {
            compare(values(&old), values(&new), orphans);
        }
    }
    let written: HashSet<_> = spare.iter().map(|field| field.value.digest).collect();
    let newcomers = Rc::from(newcomers);
    orphans.extend(gone.iter().map(|&field| Orphan {
        field,
        is_likely_read: field.is_none() || written.contains(&field.value.digest),
        newcomers: Rc::clone(&newcomers),
    }));
    // A field that is read through an alias has its contents under one of the spare names.
    compare(values(&gone), values(&spare), orphans);
    let [stored, rewritten] = unnamed;
    compare(stored, rewritten, orphans);
}

fn remove_equal_pairs<'a>(stored: &mut Vec<Part<'a>>, rewritten: &mut Vec<Part<'a>>) {
    let mut surplus = HashMap::<u64, isize>::default();
    stored.iter().for_each(|part| *surplus.entry(part.digest).or_default() += 1);
    rewritten.iter().for_each(|part| *surplus.entry(part.digest).or_default() -= 1);
    for (parts, sign) in [(stored, 1), (rewritten, -1)] {
        parts.retain(|part| {
            let left = surplus.entry(part.digest).or_default();
            let is_unpaired = left.signum() == sign;
            *left -= if is_unpaired { sign } else { 0 };
            is_unpaired
        });
    }
}
