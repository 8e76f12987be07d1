//! Prints a crate's public API, given the path of its rustdoc JSON. `scripts/api.sh` runs it.
//!
//! The listing is a sorted tree. It changes only if a user could tell: not when items move in the source, an
//! `impl` block is split, or the standard library reorganises its modules.

use std::collections::BTreeMap;
use std::error::Error;

use public_api::{Builder, PublicItem};

/// Traits that the compiler implements by itself, and that stable code cannot name.
const UNSTABLE_TRAITS: [&str; 3] = ["Freeze", "StructuralPartialEq", "UnsafeUnpin"];

/// These only describe private fields.
const PRIVATE_LAYOUT: [&str; 2] = ["#[repr(transparent)] ", "(_)"];

fn main() -> Result<(), Box<dyn Error>> {
    let json = std::env::args_os().nth(1).ok_or("usage: txmedley-api-lister RUSTDOC_JSON")?;
    let api = Builder::from_rustdoc_json(json).omit_blanket_impls(true).build()?;
    let all: Vec<&PublicItem> = api.items().collect();
    let roots = all.iter().copied().filter(|item| item.parent_id().is_none());
    print_tree(&all, roots.collect(), 0);
    Ok(())
}

/// Prints `siblings`, each above its children. Those that read the same are merged.
fn print_tree(all: &[&PublicItem], siblings: Vec<&PublicItem>, depth: usize) {
    let mut merged: BTreeMap<String, Vec<&PublicItem>> = BTreeMap::new();
    for item in siblings {
        let line = PRIVATE_LAYOUT.iter().fold(item.to_string(), |line, text| line.replace(text, ""));
        merged.entry(shorten_paths(&line)).or_default().push(item);
    }
    for (line, parents) in merged {
        if UNSTABLE_TRAITS.iter().any(|name| line.contains(&format!("{name} for "))) {
            continue;
        }
        println!("{}{line}", "  ".repeat(depth));
        // A trait fixes its methods' signatures, and users cannot tell which of them an `impl` overrides.
        let implements_trait = line.starts_with("impl") && line.contains(" for ");
        let children = all.iter().copied().filter(|item| {
            parents.iter().any(|parent| item.parent_id() == Some(parent.id()))
                && (!implements_trait || item.to_string().starts_with("pub type"))
        });
        print_tree(all, children.collect(), depth + 1);
    }
}

fn shorten_paths(line: &str) -> String {
    let in_path = |c: char| c.is_alphanumeric() || c == '_' || c == ':';
    let pieces = line.split_inclusive(|c| !in_path(c)).map(|piece| {
        let (path, rest) = piece.split_at(piece.trim_end_matches(|c| c == ':' || !in_path(c)).len());
        shorten(path) + rest
    });
    pieces.collect()
}

/// Leaves out the modules that users do not name. A dependency's type keeps its crate, so that it stands out.
fn shorten(path: &str) -> String {
    match path.split("::").collect::<Vec<_>>()[..] {
        ["core" | "alloc" | "std", .., name] | [.., name @ "Sealed"] => name.to_owned(),
        ["txmedley" | "Self" | "", ..] => path.to_owned(),
        [dependency, .., name] => format!("{dependency}::{name}"),
        _ => path.to_owned(),
    }
}
