//! Finds the structure of a type by questioning its `Deserialize`.
//!
//! One *probe* follows a path of child indices into the type, notes what the type asks for there, and gives up.
//! No value is needed for that, so types that validate their input do not hide their neighbours. The text that
//! results is stored in files: its syntax must not change.

use std::any::type_name;
use std::fmt::Write;

use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, Visitor};

use super::CodecError;
use super::sample::Samples;

/// Bounds on the search. What lies past them is written as `?`.
const MAX_PROBES: usize = 20_000;
const MAX_PROBES_PER_PLACE: usize = 200;
const MAX_DEPTH: usize = 64;

type Names = &'static [&'static str];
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
    /// No probe reaches this place.
    Unknown,
    Option,
    Seq,
    Map,
    Newtype,
    Tuple(usize),
    Struct(&'static str, Names),
    Enum(Names),
}

/// What a probe has learnt: the node, and the name of its visitor, by which recursion is recognised.
#[derive(Default)]
struct Findings {
    found: Option<(Node, &'static str)>,
    samples: Samples,
}

struct Explorer {
    probe: fn(Probe<'_>),
    shape: Shape,
    path: Vec<usize>,
    visitors: Vec<&'static str>,
    probes: usize,
}

impl Shape {
    pub fn of<T: DeserializeOwned>() -> Self {
        let mut explorer = Explorer {
            probe: |probe| drop(T::deserialize(probe)),
            shape: Self { text: String::new(), complete: true, structs: Vec::new() },
            path: Vec::new(),
            visitors: Vec::new(),
            probes: 0,
        };
        explorer.describe();
        explorer.shape
    }
}

impl Explorer {
    fn find(&mut self) -> (Node, &'static str) {
        let mut findings = Findings::default();
        let limit = MAX_PROBES.min(self.probes + MAX_PROBES_PER_PLACE);
        while self.probes < limit && self.path.len() < MAX_DEPTH {
            self.probes += 1;
            (self.probe)(Probe { path: &self.path, findings: &mut findings });
            if findings.found.is_some() || !findings.samples.try_others() {
                break;
            }
        }
        findings.found.unwrap_or((Node::Unknown, ""))
    }

    fn describe(&mut self) {
        let (node, visitor) = self.find();
        if let Some(levels) = self.visitors.iter().rev().position(|outer| *outer == visitor) {
            let _ = write!(self.shape.text, "^{}", levels + 1);
            return;
        }
        self.visitors.push(visitor);
        match node {
            Node::Leaf(name) => self.shape.text += name,
            Node::Any | Node::Unknown => {
                self.shape.complete = false;
                self.shape.text += if matches!(node, Node::Any) { "any" } else { "?" };
            }
            Node::Option => self.children("option<", 1, &[], ">"),
            Node::Seq => self.children("seq<", 1, &[], ">"),
            Node::Map => self.children("map<", 2, &[], ">"),
            Node::Newtype => self.children("", 1, &[], ""),
            Node::Tuple(len) => self.children("(", len, &[], ")"),
            Node::Enum(variants) => self.children("enum {", variants.len(), variants, "}"),
            Node::Struct(name, fields) => {
                let found = StructShape { name, fields };
                if !self.shape.structs.contains(&found) {
                    self.shape.structs.push(found);
                }
                self.children("{", fields.len(), fields, "}");
            }
        }
        self.visitors.pop();
    }

    fn children(&mut self, open: &str, count: usize, names: Names, close: &str) {
        self.shape.text += open;
        for index in 0..count {
            if index > 0 {
                self.shape.text += ", ";
            }
            if let Some(name) = names.get(index) {
                let _ = write!(self.shape.text, "{name}: ");
            }
            self.path.push(index);
            self.describe();
            self.path.pop();
        }
        self.shape.text += close;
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
        let Some((&index, path)) = self.path.split_first() else {
            self.findings.found = Some((node, type_name::<V>()));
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
