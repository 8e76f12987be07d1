//! A random type, a random change to it, and serde_json as the judge of what an upgrade must give.

use std::cell::Cell;
use std::fmt;
use std::num::NonZeroUsize;

use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use serde::de::{
    self, DeserializeSeed, EnumAccess, IgnoredAny, MapAccess, SeqAccess, VariantAccess, Visitor,
};
use serde::ser::SerializeStruct;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Map, Value, json};
use txmedley::store::Error;
use txmedley::{Queue, Store};

use crate::support::scratch;

const TYPES: u64 = 300;

/// Each value is held as the JSON that it writes.
#[derive(Debug)]
enum Type {
    U8,
    I32,
    I128,
    F32,
    F64,
    Text,
    /// It puts the whole value in the named form.
    Any,
    Option(&'static Type),
    Seq(&'static Type),
    Struct(Members),
    Enum(Members),
}

/// Fields, or variants that each hold one value.
#[derive(Debug)]
struct Members {
    list: Vec<Member>,
    /// The names and aliases, as the derive passes them.
    names: Vec<&'static str>,
}

#[derive(Clone, Copy, Debug)]
struct Member {
    name: &'static str,
    alias: Option<&'static str>,
    of: &'static Type,
}

fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

impl Members {
    fn new(list: Vec<Member>) -> Self {
        Self {
            names: list.iter().flat_map(|member| member.alias.into_iter().chain([member.name])).collect(),
            list,
        }
    }

    fn random(rng: &mut SmallRng, depth: u32) -> Self {
        let names = &["a", "b", "c"][..rng.random_range(1..4)];
        Self::new(
            names.iter().map(|&name| Member { name, alias: None, of: Type::random(rng, depth) }).collect(),
        )
    }

    fn find(&self, name: &str) -> Option<&Member> {
        self.list.iter().find(|member| member.name == name || member.alias == Some(name))
    }

    fn changed(&self, rng: &mut SmallRng, drops: bool) -> Self {
        let mut list = self.list.clone();
        list.retain(|_| !(drops && rng.random_ratio(1, 6)));
        for member in &mut list {
            member.of = member.of.changed(rng, drops);
            if rng.random_ratio(1, 4) {
                (member.alias, member.name) = (Some(member.name), leak(member.name.to_uppercase()));
            }
        }
        if rng.random_bool(0.5) || list.is_empty() {
            let of = [&Type::Option(&Type::U8), &Type::Seq(&Type::Text)].choose(rng).unwrap();
            list.push(Member { name: "new", alias: None, of });
        }
        list.shuffle(rng);
        Self::new(list)
    }
}

impl Type {
    fn random(rng: &mut SmallRng, depth: u32) -> &'static Self {
        match rng.random_range(if depth == 0 { 0..21 } else { 17..40 }) {
            0..17 => [&Self::U8, &Self::I32, &Self::F32].choose(rng).unwrap(),
            17 => &Self::Any,
            18..21 => &Self::Text,
            21..24 => leak(Self::Option(Self::random(rng, depth - 1))),
            24..27 => leak(Self::Seq(Self::random(rng, depth - 1))),
            27..31 => leak(Self::Enum(Members::random(rng, depth - 1))),
            _ => leak(Self::Struct(Members::random(rng, depth - 1))),
        }
    }

    /// With `drops`, fields and variants may also go.
    fn changed(&'static self, rng: &mut SmallRng, drops: bool) -> &'static Self {
        let changed = match self {
            Self::U8 => [self, &Self::I32, &Self::F32].choose(rng).unwrap(),
            Self::I32 => [self, &Self::I128, &Self::F64].choose(rng).unwrap(),
            Self::F32 => [self, &Self::F64].choose(rng).unwrap(),
            Self::Option(inner) => return leak(Self::Option(inner.changed(rng, drops))),
            Self::Seq(inner) => leak(Self::Seq(inner.changed(rng, drops))),
            Self::Struct(members) => leak(Self::Struct(members.changed(rng, drops))),
            Self::Enum(members) => leak(Self::Enum(members.changed(rng, drops))),
            _ => self,
        };
        let is_leaf = !matches!(changed, Self::Seq(_) | Self::Struct(_) | Self::Enum(_));
        if is_leaf && rng.random_ratio(1, 8) { leak(Self::Option(changed)) } else { changed }
    }

    fn sample(&self, rng: &mut SmallRng) -> Value {
        match self {
            Self::U8 | Self::Any => rng.random::<u8>().into(),
            Self::I32 | Self::I128 => rng.random::<i32>().into(),
            Self::F32 | Self::F64 => (rng.random_range(-999_i16..999) as f32 / 10.0).into(),
            Self::Text => "é".repeat(rng.random_range(0..3)).into(),
            Self::Option(inner) => rng.random_bool(0.7).then(|| inner.sample(rng)).into(),
            Self::Seq(inner) => (0..rng.random_range(0..4)).map(|_| inner.sample(rng)).collect(),
            Self::Struct(members) => {
                members.list.iter().map(|member| (member.name, member.of.sample(rng))).collect()
            }
            Self::Enum(members) => {
                let member = members.list.choose(rng).unwrap();
                json!({ member.name: member.of.sample(rng) })
            }
        }
    }

    /// Whether it has a place for every field and variant of `value`.
    fn keeps(&self, value: &Value) -> bool {
        match (self, value) {
            (Self::Option(inner), _) => inner.keeps(value),
            (Self::Seq(inner), Value::Array(items)) => items.iter().all(|item| inner.keeps(item)),
            (Self::Struct(members) | Self::Enum(members), Value::Object(fields)) => fields
                .iter()
                .all(|(name, value)| members.find(name).is_some_and(|member| member.of.keeps(value))),
            _ => true,
        }
    }
}

struct Typed<'a>(&'a Type, &'a Value);

impl Serialize for Typed<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let Self(of, value) = *self;
        match of {
            Type::U8 | Type::Any | Type::Text => value.serialize(to),
            Type::I32 => to.serialize_i32(value.as_i64().unwrap() as i32),
            Type::I128 => to.serialize_i128(value.as_i64().unwrap().into()),
            Type::F32 => to.serialize_f32(value.as_f64().unwrap() as f32),
            Type::F64 => to.serialize_f64(value.as_f64().unwrap()),
            Type::Option(inner) => (!value.is_null()).then_some(Typed(inner, value)).serialize(to),
            Type::Seq(inner) => {
                to.collect_seq(value.as_array().unwrap().iter().map(|item| Typed(inner, item)))
            }
            Type::Struct(members) => {
                let mut to = to.serialize_struct("Struct", members.list.len())?;
                for Member { name, of, .. } in &members.list {
                    to.serialize_field(name, &Typed(of, &value[name]))?;
                }
                to.end()
            }
            Type::Enum(members) => {
                let (name, value) = value.as_object().unwrap().iter().next().unwrap();
                let member = members.find(name).unwrap();
                to.serialize_newtype_variant("Enum", 0, member.name, &Typed(member.of, value))
            }
        }
    }
}

/// Reads a value of a type, at a depth.
struct Seed(&'static Type, usize);

/// The store takes a visitor inside another of the same Rust type for recursion, so each depth has its own.
struct Reader<const DEPTH: usize>(&'static Type);

impl<'de> DeserializeSeed<'de> for Seed {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<Value, D::Error> {
        [read::<0, D>, read::<1, D>, read::<2, D>, read::<3, D>, read::<4, D>][self.1](self.0, from)
    }
}

fn read<'de, const DEPTH: usize, D: Deserializer<'de>>(
    of: &'static Type,
    from: D,
) -> Result<Value, D::Error> {
    match of {
        Type::U8 => u8::deserialize(from).map(Value::from),
        Type::I32 => i32::deserialize(from).map(Value::from),
        Type::I128 => i128::deserialize(from).map(|number| Value::from(number as i64)),
        Type::F32 => f32::deserialize(from).map(Value::from),
        Type::F64 => f64::deserialize(from).map(Value::from),
        Type::Text => String::deserialize(from).map(Value::from),
        Type::Any => Value::deserialize(from),
        Type::Option(inner) => from.deserialize_option(Reader::<DEPTH>(inner)),
        Type::Seq(_) => from.deserialize_seq(Reader::<DEPTH>(of)),
        Type::Struct(members) => from.deserialize_struct("Struct", &members.names, Reader::<DEPTH>(of)),
        Type::Enum(members) => from.deserialize_enum("Enum", &members.names, Reader::<DEPTH>(of)),
    }
}

impl<const DEPTH: usize> Reader<DEPTH> {
    fn members<E: de::Error>(&self) -> Result<&'static Members, E> {
        let (Type::Struct(members) | Type::Enum(members)) = self.0 else {
            return Err(E::custom("no members"));
        };
        Ok(members)
    }
}

impl<'de, const DEPTH: usize> Visitor<'de> for Reader<DEPTH> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.0)
    }

    fn visit_none<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_some<D: Deserializer<'de>>(self, from: D) -> Result<Value, D::Error> {
        Seed(self.0, DEPTH + 1).deserialize(from)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<Value, A::Error> {
        if let Type::Seq(inner) = self.0 {
            return std::iter::from_fn(|| seq.next_element_seed(Seed(inner, DEPTH + 1)).transpose())
                .collect();
        }
        let mut field =
            |of| seq.next_element_seed(Seed(of, DEPTH + 1))?.ok_or_else(|| de::Error::custom("too short"));
        self.members()?.list.iter().map(|member| Ok((member.name, field(member.of)?))).collect()
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        let (members, mut fields) = (self.members()?, Map::new());
        while let Some(name) = map.next_key::<String>()? {
            match members.find(&name) {
                Some(member) => {
                    _ = fields.insert(member.name.into(), map.next_value_seed(Seed(member.of, DEPTH + 1))?)
                }
                None => _ = map.next_value::<IgnoredAny>()?,
            }
        }
        for Member { name, of, .. } in members.list.iter().filter(|member| member.name == "new") {
            fields.entry(*name).or_insert(if let Type::Seq(_) = of { json!([]) } else { Value::Null });
        }
        Ok(fields.into())
    }

    fn visit_enum<A: EnumAccess<'de>>(self, data: A) -> Result<Value, A::Error> {
        let ((name, contents), members) = (data.variant::<String>()?, self.members()?);
        let member = members.find(&name).ok_or_else(|| de::Error::unknown_variant(&name, &members.names))?;
        Ok(json!({ member.name: contents.newtype_variant_seed(Seed(member.of, DEPTH + 1))? }))
    }
}

thread_local!(static CURRENT: Cell<&'static Type> = const { Cell::new(&Type::U8) });

/// A value of the thread's current type.
#[derive(Clone, Debug, PartialEq)]
struct Evolving(Value);

impl Serialize for Evolving {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        Typed(CURRENT.get(), &self.0).serialize(to)
    }
}

impl<'de> Deserialize<'de> for Evolving {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Seed(CURRENT.get(), 0).deserialize(from).map(Self)
    }
}

#[test]
fn an_upgrade_gives_what_serde_json_would_or_refuses_just_when_that_loses_something() {
    let (_dir, path) = scratch();
    // Only this thread knows the current type.
    let open = || Store::builder().recovery_threads(NonZeroUsize::MIN).open(&path).unwrap();
    let generate = |seed| {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let old = Type::random(rng, 3);
        CURRENT.set(old);
        ([(); 8].map(|()| Evolving(old.sample(rng))), old.changed(rng, seed % 3 == 0))
    };
    let store = open();
    for seed in 0..TYPES {
        let (items, _) = generate(seed);
        Queue::open(&store, &seed.to_string()).unwrap().extend(items);
    }
    store.close().unwrap();

    let (store, mut refusals) = (open(), 0);
    for seed in 0..TYPES {
        let ((items, new), name) = (generate(seed), seed.to_string());
        let (text, old) = (serde_json::to_string(&items).unwrap(), CURRENT.replace(new));
        let outcome = store.upgrade::<Queue<Evolving>>(&name);
        if !items.iter().all(|item| new.keeps(&item.0)) {
            assert!(matches!(outcome, Err(Error::Unconvertible { .. })), "seed {seed}: {old:?} to {new:?}");
            refusals += 1;
            CURRENT.set(old);
        } else if let Err(error) = outcome {
            panic!("seed {seed}: {error}: {old:?} to {new:?}");
        }
        let expected: Vec<Evolving> = serde_json::from_str(&text).unwrap();
        let found: Vec<Evolving> = Queue::open(&store, &name).unwrap().iter().collect();
        assert_eq!(found, expected, "seed {seed}: {old:?} to {new:?}");
    }
    assert!((TYPES / 10..TYPES / 3).contains(&refusals), "{refusals}");
}
