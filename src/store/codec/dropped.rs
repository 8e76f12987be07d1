//! Finds a stored field that a type drops, where its shape does not show its fields.
//!
//! serde buffers flattened and tagged parts, so a decoder cannot see what is ignored. A field is dropped if the
//! type neither writes it back nor notices when its value is replaced by nonsense.

use std::ops::Range;

use foldhash::HashMap;

use super::orphans::{self, Orphan};
use super::part::{Field, Part, lies_in};
use super::trials::{Reread, Trials, Verdict};
use super::{Cause, mark};
use crate::store::sort::sort_by;

/// Each trial reads the whole value, so this keeps the cost linear in its size.
const MAX_TRIALS: u32 = 64;

/// Which of the fields that a type neither reads nor writes count as dropped.
#[derive(Clone, Copy)]
pub enum Strictness<'a> {
    /// The type may be the writer, so a value without marks has the benefit of the doubt.
    ByMarks,
    /// All that lie outside these spans, which are in order.
    AllBut(&'a [Range<usize>]),
}

/// The path of a field of `stored` that is dropped by the type that read it and wrote `rewritten`.
pub fn find(
    stored: &[u8],
    rewritten: &[u8],
    reread: Reread<'_>,
    strictness: Strictness<'_>,
) -> Option<String> {
    let mut suspects = orphans::find(stored, rewritten);
    suspects.retain(|orphan| !mark::is_not_kept(orphan.field.name.bytes()));
    if let Strictness::AllBut(unread) = strictness {
        suspects.retain(|orphan| !lies_in(unread, orphan.field.value.span().start));
    }
    if suspects.is_empty() {
        return None;
    }
    // Without marks, a field may be one that the writer never read either. So it counts only if the type reads
    // a new `Option` in its place.
    let is_vetted = matches!(strictness, Strictness::AllBut(_)) || mark::is_vetted(stored);
    suspects.retain(|orphan| is_vetted || !orphan.newcomers.is_empty());
    sort_by_suspicion(&mut suspects);

    let root = Part::of(stored)?;
    let trials = Trials::new(stored, rewritten, reread);
    let is_read = |field: &Field<'_>| {
        matches!(trials.judge(field), Verdict::Read | Verdict::Unsteady { size_differs: true })
    };
    let mut harmless: Vec<Range<usize>> = Vec::new();
    for suspect in suspects.iter().take_while(|_| trials.made() < MAX_TRIALS) {
        let at = suspect.field.value.span().start;
        if harmless.iter().any(|span| span.contains(&at)) || is_read(&suspect.field) {
            continue;
        }
        let mut path = root.path_to(at);
        if let Some(marked) = path.iter().find(|field| mark::is_not_kept(field.name.bytes())) {
            harmless.push(marked.value.span());
            continue;
        }
        // The outermost field that is not read decides for all within it. It is no loss if the type writes it.
        let read = path.partition_point(is_read);
        path.truncate(read + 1);
        let span = path.last()?.value.span();
        let orphan = suspects.iter().find(|orphan| orphan.field.value.span() == span);
        if orphan.is_some_and(|orphan| is_vetted || is_replaced(orphan, &trials)) {
            let names: Vec<_> =
                path.iter().map(|field| String::from_utf8_lossy(field.name.token.body)).collect();
            return Some(names.join("."));
        }
        harmless.push(span);
    }
    None
}

/// Puts first those whose values are gone, and each name before the repeats of any.
fn sort_by_suspicion(suspects: &mut [Orphan<'_>]) {
    let mut counts = HashMap::<_, usize>::default();
    let ranks = suspects.iter().map(|orphan| {
        let count = counts.entry((orphan.is_likely_read, orphan.field.name.digest)).or_default();
        *count += 1;
        (orphan.field.name.span().start, (orphan.is_likely_read, *count))
    });
    let ranks: HashMap<_, _> = ranks.collect();
    let rank = |orphan: &Orphan<'_>| ranks[&orphan.field.name.span().start];
    sort_by(suspects, |a, b| rank(a).cmp(&rank(b)));
}

/// Whether the type refuses nonsense under one of the new names, beside the orphan.
///
/// An untagged enum's refusal is of another kind, and proves nothing: a later variant of the same enum may
/// have written the orphan.
fn is_replaced(orphan: &Orphan<'_>, trials: &Trials<'_>) -> bool {
    let end = orphan.field.value.span().end;
    let mut names = orphan.newcomers.iter().take(MAX_TRIALS as usize);
    names.any(|name| {
        let outcome = trials.with_nonsense(end..end, name.bytes());
        outcome.is_err_and(|error| matches!(error.cause(), Cause::InvalidType { .. }))
    })
}
