//! Reads a stored shape back from its text.

use foldhash::HashSet;

/// A search for a shape stops well before this depth.
const MAX_DEPTH: usize = 128;

const LEAVES: [&str; 19] = [
    "bool", "char", "u8", "u16", "u32", "u64", "u128", "i8", "i16", "i32", "i64", "i128", "f32", "f64",
    "str", "bytes", "()", "any", "?",
];
const BRACKETS: [(&str, Kind, &str); 6] = [
    ("option<", Kind::Option, ">"),
    ("seq<", Kind::Seq, ">"),
    ("map<", Kind::Map, ">"),
    ("(", Kind::Tuple, ")"),
    ("{", Kind::Struct, "}"),
    ("enum {", Kind::Enum, "}"),
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// It says nothing of any parts.
    Leaf,
    Option,
    Seq,
    Map,
    Tuple,
    Struct,
    Enum,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct NodeId(usize);

pub struct Node<'a> {
    pub kind: Kind,
    text: &'a str,
    /// Only fields and variants have names.
    pub children: Vec<(&'a str, NodeId)>,
}

impl Node<'_> {
    pub fn child(&self, name: &[u8]) -> Option<NodeId> {
        self.children.iter().find(|(own, _)| own.as_bytes() == name).map(|&(_, child)| child)
    }
}

pub struct Schema<'a>(Vec<Node<'a>>);

impl<'a> std::ops::Index<NodeId> for Schema<'a> {
    type Output = Node<'a>;

    fn index(&self, id: NodeId) -> &Node<'a> {
        &self.0[id.0]
    }
}

/// That of a type of which nothing is known.
impl Default for Schema<'_> {
    fn default() -> Self {
        Self(vec![Node { kind: Kind::Leaf, text: "?", children: Vec::new() }])
    }
}

impl<'a> Schema<'a> {
    pub const ROOT: NodeId = NodeId(0);

    pub fn parse(mut text: &'a str) -> Option<Self> {
        let mut schema = Self(Vec::new());
        schema.node(&mut text, &mut Vec::new())?;
        text.is_empty().then_some(schema)
    }

    fn node(&mut self, rest: &mut &'a str, enclosing: &mut Vec<NodeId>) -> Option<NodeId> {
        let (id, start) = (NodeId(self.0.len()), *rest);
        if let Some(text) = leaf(start) {
            *rest = &start[text.len()..];
            let Some(levels) = text.strip_prefix('^') else {
                self.0.push(Node { kind: Kind::Leaf, text, children: Vec::new() });
                return Some(id);
            };
            return enclosing.get(enclosing.len().checked_sub(levels.parse().ok()?)?).copied();
        }
        let &(open, kind, close) =
            BRACKETS.iter().find(|(open, ..)| start.starts_with(open) && enclosing.len() < MAX_DEPTH)?;
        self.0.push(Node { kind, text: "", children: Vec::new() });
        enclosing.push(id);
        *rest = &start[open.len()..];
        let mut children = Vec::new();
        while !rest.starts_with(close) {
            *rest = if children.is_empty() { rest } else { rest.strip_prefix(", ")? };
            let name = if matches!(kind, Kind::Struct | Kind::Enum) { take_name(rest)? } else { "" };
            children.push((name, self.node(rest, enclosing)?));
        }
        enclosing.pop();
        *rest = &rest[close.len()..];
        self.0[id.0] = Node { kind, text: &start[..start.len() - rest.len()], children };
        Some(id)
    }

    /// Says where `new` first differs. `root` is what to call the whole.
    pub fn difference(&self, new: &Self, root: &str) -> Option<String> {
        let (mut pending, mut seen) = (vec![(root.to_owned(), Self::ROOT, Self::ROOT)], HashSet::default());
        while let Some((path, old_id, new_id)) = pending.pop() {
            let (was, is) = (&self[old_id], &new[new_id]);
            let names = |node: &Node<'a>| node.children.iter().map(|&(name, _)| name).collect::<Vec<_>>();
            let part = if was.kind == Kind::Enum { "variant" } else { "field" };
            if was.kind == is.kind && matches!(was.kind, Kind::Struct | Kind::Enum) {
                let only_in = |one, other: &Node<'_>, change| {
                    let name = names(one).into_iter().find(|name| other.child(name.as_bytes()).is_none())?;
                    Some(format!("the {part} `{path}.{name}` is {change}"))
                };
                let changes =
                    Vec::from_iter(only_in(was, is, "gone").into_iter().chain(only_in(is, was, "new")));
                if !changes.is_empty() {
                    return Some(changes.join(", and "));
                } else if names(was) != names(is) {
                    return Some(format!("the {part}s of `{path}` are in another order"));
                }
            } else if was.kind != is.kind
                || was.children.len() != is.children.len()
                || was.kind == Kind::Leaf && was.text != is.text
            {
                return Some(format!("`{path}` was {}, and is {}", was.text, is.text));
            }
            for (index, (&(name, old), &(_, new))) in was.children.iter().zip(&is.children).enumerate().rev()
            {
                let path = match was.kind {
                    Kind::Struct | Kind::Enum => format!("{path}.{name}"),
                    Kind::Tuple => format!("{path}.{index}"),
                    _ => path.clone(),
                };
                pending.extend(seen.insert((old, new)).then_some((path, old, new)));
            }
        }
        None
    }
}

/// The shape without brackets that `text` begins with.
fn leaf(text: &str) -> Option<&str> {
    let ends = |at: usize| text[at..].chars().next().is_none_or(|next| ",>)}".contains(next));
    let len = match text.strip_prefix('^') {
        Some(levels) => 1 + levels.bytes().take_while(u8::is_ascii_digit).count(),
        None => LEAVES.iter().find(|leaf| text.starts_with(**leaf) && ends(leaf.len()))?.len(),
    };
    ends(len).then(|| &text[..len])
}

/// Names are not escaped, so one ends at the first colon that a shape follows.
fn take_name<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let is_shape =
        |text: &str| leaf(text).is_some() || BRACKETS.iter().any(|(open, ..)| text.starts_with(open));
    let (end, colon) = rest.match_indices(": ").find(|(at, colon)| is_shape(&rest[at + colon.len()..]))?;
    let name = &rest[..end];
    *rest = &rest[end + colon.len()..];
    Some(name)
}
