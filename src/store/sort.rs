//! A stable sort for where speed does not matter. The standard one is compiled again for each use, which is slow.

use std::cmp::Ordering;

pub fn sort_by<T>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering) {
    for (a, b) in swaps(items.len(), &|a, b| compare(&items[a], &items[b])) {
        items.swap(a, b);
    }
}

/// The swaps that put `len` items in order. `compare` is given their indexes.
fn swaps(len: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<(usize, usize)> {
    let mut sources: Vec<_> = (0..len).collect();
    sources.sort_by(|&a, &b| compare(a, b));
    let mut swaps = Vec::new();
    // The item at `start` is carried round its cycle. A place that is filled becomes its own source.
    for start in 0..len {
        let mut at = start;
        while sources[at] != start {
            let source = std::mem::replace(&mut sources[at], at);
            swaps.push((at, source));
            at = source;
        }
        sources[at] = at;
    }
    swaps
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_short_list_is_sorted_and_keeps_the_order_of_its_ties() {
        for len in 0..=5 {
            for digits in 0..5_u32.pow(len) {
                let mut items: Vec<_> = (0..len).map(|at| (digits / 5_u32.pow(at) % 5, at)).collect();
                super::sort_by(&mut items, |a, b| a.0.cmp(&b.0));
                assert!(items.is_sorted(), "{items:?}");
            }
        }
    }
}
