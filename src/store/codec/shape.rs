//! Finds the structure of a type by questioning its `Deserialize`.
//!
//! One *probe* follows a path of child indices into the type, notes what the type asks for there, and gives up.
//! No value is needed for that, so types that validate their input do not hide their neighbours.

use std::any::TypeId;

use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, Visitor};

use super::CodecError;
use super::outline::{Outline, PartId, Syntax};
use super::sample::Samples;

/// Bounds on the search. What lies past them is written as `?`, so stored shapes depend on them.
const MAX_PROBES: usize = 20_000;
const MAX_PROBES_PER_PLACE: usize = 200;
const MAX_DEPTH: usize = 64;

pub type Names = &'static [&'static str];
type Result<T> = std::result::Result<T, CodecError>;

pub struct Shape {
    pub text: String,
    /// Whether every part of the type says what it expects, so that no part depends on field names.
    pub complete: bool,
    pub structs: Vec<StructShape>,
}

#[derive(PartialEq)]
pub struct StructShape {
    pub name: &'static str,
    pub fields: Names,
}

/// What a type asks for at one place.
#[derive(Clone, Copy)]
enum Node {
    Leaf(&'static str),
    /// The type decides from the data.
    Any,
    Option,
    Seq,
    Map,
    Newtype,
    Tuple(usize),
    Struct(&'static str, Names),
    Enum(Names),
}

/// What a probe has learnt: the node, and the type of its visitor, by which recursion is recognised.
#[derive(Default)]
struct Findings {
    found: Option<(Node, TypeId)>,
    samples: Samples,
}

struct Explorer {
    probe: fn(Probe<'_>),
    outline: Outline,
    complete: bool,
    structs: Vec<StructShape>,
    path: Vec<usize>,
    /// The visitors on the way to the end of the path, and their parts.
    enclosing: Vec<(TypeId, PartId)>,
    probes: usize,
}

impl Shape {
    pub fn of<T: DeserializeOwned>() -> Self {
        Self::explore(|probe| drop(T::deserialize(probe)))
    }

    fn explore(probe: fn(Probe<'_>)) -> Self {
        let mut explorer = Explorer {
            probe,
            outline: Outline::default(),
            complete: true,
            structs: Vec::new(),
            path: Vec::new(),
            enclosing: Vec::new(),
            probes: 0,
        };
        let root = explorer.describe();
        Self { text: explorer.outline.text(root), complete: explorer.complete, structs: explorer.structs }
    }
}

impl Explorer {
    /// What lies at the end of the path, if any probe reaches it.
    fn find(&mut self) -> Option<(Node, TypeId)> {
        let mut findings = Findings::default();
        let limit = MAX_PROBES.min(self.probes + MAX_PROBES_PER_PLACE);
        while self.probes < limit && self.path.len() < MAX_DEPTH {
            self.probes += 1;
            (self.probe)(Probe { path: &self.path, findings: &mut findings });
            if findings.found.is_some() || !findings.samples.try_others() {
                break;
            }
        }
        findings.found
    }

    fn describe(&mut self) -> PartId {
        let Some((node, visitor)) = self.find() else {
            self.complete = false;
            return self.outline.add(Syntax { open: "?", names: &[], close: "" });
        };
        if let Some(&(_, part)) = self.enclosing.iter().find(|(outer, _)| *outer == visitor) {
            return part;
        }
        let (open, children, names, close): (_, _, Names, _) = match node {
            Node::Newtype => return self.describe_child(0),
            Node::Leaf(name) => (name, 0, &[], ""),
            Node::Any => {
                self.complete = false;
                ("any", 0, &[], "")
            }
            Node::Option => ("option<", 1, &[], ">"),
            Node::Seq => ("seq<", 1, &[], ">"),
            Node::Map => ("map<", 2, &[], ">"),
            Node::Tuple(len) => ("(", len, &[], ")"),
            Node::Enum(variants) => ("enum {", variants.len(), variants, "}"),
            Node::Struct(name, fields) => {
                let found = StructShape { name, fields };
                if !self.structs.contains(&found) {
                    self.structs.push(found);
                }
                ("{", fields.len(), fields, "}")
            }
        };
        let part = self.outline.add(Syntax { open, names, close });
        self.enclosing.push((visitor, part));
        for index in 0..children {
            let child = self.describe_child(index);
            self.outline.adopt(part, child);
        }
        self.enclosing.pop();
        part
    }

    fn describe_child(&mut self, index: usize) -> PartId {
        self.path.push(index);
        let part = self.describe();
        self.path.pop();
        part
    }
}

struct Probe<'a> {
    path: &'a [usize],
    findings: &'a mut Findings,
}

fn give_up<T>() -> Result<T> {
    Err(CodecError::new("the probe is over"))
}

impl<'a> Probe<'a> {
    /// Notes `node` if the path ends here. Otherwise gives the way to the child that the path names.
    fn step<V>(self, node: Node) -> Result<Child<'a>> {
        self.step_for(typeid::of::<V>(), node)
    }

    fn step_for(self, visitor: TypeId, node: Node) -> Result<Child<'a>> {
        let Some((&index, path)) = self.path.split_first() else {
            self.findings.found = Some((node, visitor));
            return give_up();
        };
        let name = match node {
            Node::Struct(_, names) | Node::Enum(names) => names.get(index).copied(),
            _ => None,
        };
        Ok(Child { index, name, path, findings: self.findings })
    }
}

macro_rules! leaves {
    ($($method:ident => $node:expr,)*) => {$(
        fn $method<V: Visitor<'de>>(self, _: V) -> Result<V::Value> {
            self.step::<V>($node).and_then(|_| give_up())
        }
    )*};
}

impl<'de> Deserializer<'de> for Probe<'_> {
    type Error = CodecError;

    leaves! {
        deserialize_bool => Node::Leaf("bool"), deserialize_char => Node::Leaf("char"),
        deserialize_u8 => Node::Leaf("u8"), deserialize_i8 => Node::Leaf("i8"),
        deserialize_u16 => Node::Leaf("u16"), deserialize_i16 => Node::Leaf("i16"),
        deserialize_u32 => Node::Leaf("u32"), deserialize_i32 => Node::Leaf("i32"),
        deserialize_u64 => Node::Leaf("u64"), deserialize_i64 => Node::Leaf("i64"),
        deserialize_u128 => Node::Leaf("u128"), deserialize_i128 => Node::Leaf("i128"),
        deserialize_f32 => Node::Leaf("f32"), deserialize_f64 => Node::Leaf("f64"),
        deserialize_str => Node::Leaf("str"), deserialize_string => Node::Leaf("str"),
        deserialize_bytes => Node::Leaf("bytes"), deserialize_byte_buf => Node::Leaf("bytes"),
        deserialize_unit => Node::Leaf("()"), deserialize_any => Node::Any,
        deserialize_identifier => Node::Any, deserialize_ignored_any => Node::Any,
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value> {
        self.deserialize_unit(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_some(self.step::<V>(Node::Option)?.probe())
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self.step::<V>(Node::Newtype)?.probe())
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_seq(self.step::<V>(Node::Seq)?)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value> {
        visitor.visit_seq(self.step::<V>(Node::Tuple(len))?)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(self, _: &str, len: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_tuple(len, visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_map(self.step::<V>(Node::Map)?)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value> {
        visitor.visit_map(self.step::<V>(Node::Struct(name, fields))?)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, variants: Names, visitor: V) -> Result<V::Value> {
        visitor.visit_enum(self.step::<V>(Node::Enum(variants))?)
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

/// Leads a visitor to one child: straight there if it has a name, else past samples of those before it.
struct Child<'a> {
    index: usize,
    name: Option<&'static str>,
    path: &'a [usize],
    findings: &'a mut Findings,
}

impl Child<'_> {
    fn probe(&mut self) -> Probe<'_> {
        Probe { path: self.path, findings: self.findings }
    }
}

impl<'de> de::SeqAccess<'de> for Child<'_> {
    type Error = CodecError;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        if self.index == 0 {
            return seed.deserialize(self.probe()).map(Some);
        }
        self.index -= 1;
        seed.deserialize(&mut self.findings.samples).map(Some)
    }
}

impl<'de> de::MapAccess<'de> for Child<'_> {
    type Error = CodecError;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        match self.name {
            Some(name) => seed.deserialize(StrDeserializer::new(name)).map(Some),
            None => de::SeqAccess::next_element_seed(self, seed),
        }
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        seed.deserialize(self.probe())
    }
}

impl<'de> de::EnumAccess<'de> for Child<'_> {
    type Error = CodecError;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self)> {
        Ok((seed.deserialize(StrDeserializer::<CodecError>::new(self.name.unwrap_or_default()))?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Child<'_> {
    type Error = CodecError;

    fn unit_variant(mut self) -> Result<()> {
        de::Deserialize::deserialize(self.probe())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(mut self, seed: S) -> Result<S::Value> {
        seed.deserialize(self.probe())
    }

    fn tuple_variant<V: Visitor<'de>>(mut self, len: usize, visitor: V) -> Result<V::Value> {
        self.probe().deserialize_tuple(len, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(mut self, fields: Names, visitor: V) -> Result<V::Value> {
        self.probe().deserialize_struct("", fields, visitor)
    }
}
