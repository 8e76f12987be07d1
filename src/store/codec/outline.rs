//! Writes a type's structure as text. The text is stored in files, so it must not change.
//!
//! It depends on the structure alone, and not on which Rust types spell it: a part is written as a reference to
//! an enclosing one as soon as the two are alike at every depth.

use std::fmt::Write;

use foldhash::HashSet;

/// How a part is written: its children, each with its name if it has one, between `open` and `close`.
#[derive(Clone, Copy, PartialEq)]
pub struct Syntax {
    pub open: &'static str,
    pub names: &'static [&'static str],
    pub close: &'static str,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PartId(usize);

struct Part {
    syntax: Syntax,
    children: Vec<PartId>,
}

/// The parts of a type. They form a tree, but for children that refer back to a part that encloses them.
#[derive(Default)]
pub struct Outline(Vec<Part>);

impl Outline {
    pub fn add(&mut self, syntax: Syntax) -> PartId {
        self.0.push(Part { syntax, children: Vec::new() });
        PartId(self.0.len() - 1)
    }

    pub fn adopt(&mut self, parent: PartId, child: PartId) {
        self.0[parent.0].children.push(child);
    }

    pub fn text(&self, root: PartId) -> String {
        let mut text = String::new();
        self.write(root, &mut Vec::new(), &mut text);
        text
    }

    fn write(&self, id: PartId, enclosing: &mut Vec<PartId>, text: &mut String) {
        if let Some(levels) = enclosing.iter().rev().position(|&outer| self.are_alike(id, outer)) {
            let _ = write!(text, "^{}", levels + 1);
            return;
        }
        let Part { syntax, children } = &self.0[id.0];
        enclosing.push(id);
        *text += syntax.open;
        for (index, &child) in children.iter().enumerate() {
            if index > 0 {
                *text += ", ";
            }
            if let Some(name) = syntax.names.get(index) {
                let _ = write!(text, "{name}: ");
            }
            self.write(child, enclosing, text);
        }
        *text += syntax.close;
        enclosing.pop();
    }

    /// Whether no path from the two parts leads to a difference.
    fn are_alike(&self, a: PartId, b: PartId) -> bool {
        let (mut pairs, mut seen) = (vec![(a, b)], HashSet::default());
        while let Some((a, b)) = pairs.pop() {
            let (one, other) = (&self.0[a.0], &self.0[b.0]);
            if one.syntax != other.syntax || one.children.len() != other.children.len() {
                return false;
            }
            if a != b && seen.insert((a, b)) {
                pairs.extend(one.children.iter().copied().zip(other.children.iter().copied()));
            }
        }
        true
    }
}
