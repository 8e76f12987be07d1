//! Types that are made up at run time, and that behave as serde's derives do.
//!
//! Names come from small pools, so that structs often share a name and some of their fields.

use std::cell::Cell;
use std::fmt;
use std::num::NonZeroUsize;

use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use serde::de::{
    self, DeserializeSeed, EnumAccess, IgnoredAny, MapAccess, SeqAccess, VariantAccess, Visitor,
};
use serde::ser::{SerializeStruct, SerializeStructVariant};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use txmedley::store::Error;
use txmedley::{Queue, Store};

use super::{Email, Value};
use crate::support::scratch;

const TYPES: u64 = 400;
const VALUES_PER_TYPE: usize = 20;
const VARIANTS: &[&str] = &["A", "B"];

#[derive(Debug)]
enum Type {
    Number,
    /// Read through `deserialize_any`, which puts the whole value in the named form.
    AnyNumber,
    Option(&'static Type),
    Seq(&'static Type),
    Struct(Struct),
    Enum([Struct; 2]),
}

/// A struct with `#[serde(default)]`. Each field is an `Option`.
#[derive(Debug)]
struct Struct {
    written_as: &'static str,
    read_as: &'static str,
    fields: Vec<(&'static str, Attribute, Type)>,
    /// What the derive passes as `FIELDS`.
    read_names: Vec<&'static str>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Attribute {
    Plain,
    Alias,
    SkipIfNone,
    SkipSerializing,
    SkipDeserializing,
}

#[derive(Clone, Debug, PartialEq)]
enum Data {
    Number(u32),
    Option(Option<Box<Data>>),
    Seq(Vec<Data>),
    /// The variant, or 0 for a struct, and the fields.
    Fields(usize, Vec<Data>),
}

const NONE: Data = Data::Option(None);

impl Type {
    /// `low` is the name of one of the fields.
    fn random(rng: &mut SmallRng, depth: u32, low: &'static str) -> &'static Self {
        Box::leak(Box::new(match rng.random_range(0..40) {
            0 => Self::AnyNumber,
            _ if depth == 0 => Self::Number,
            1..4 => Self::Number,
            4..8 => Self::Seq(Self::random(rng, depth - 1, low)),
            8..12 => Self::Enum([(); 2].map(|()| Struct::random(rng, depth - 1, low))),
            _ => Self::Struct(Struct::random(rng, depth - 1, low)),
        }))
    }

    fn sample(&self, rng: &mut SmallRng) -> Data {
        match self {
            Self::Number | Self::AnyNumber => Data::Number(rng.random()),
            Self::Option(inner) => Data::Option(rng.random_bool(0.6).then(|| Box::new(inner.sample(rng)))),
            Self::Seq(inner) => Data::Seq((0..rng.random_range(0..3)).map(|_| inner.sample(rng)).collect()),
            Self::Struct(fields) => Data::Fields(0, fields.sample(rng)),
            Self::Enum(variants) => {
                let variant = rng.random_range(0..variants.len());
                Data::Fields(variant, variants[variant].sample(rng))
            }
        }
    }
}

impl Struct {
    fn random(rng: &mut SmallRng, depth: u32, low: &'static str) -> Self {
        use Attribute::*;
        let mut names = ["step", low, "high"];
        if rng.random_bool(0.2) {
            names.shuffle(rng);
        }
        let (mut fields, mut read_names) = (Vec::new(), Vec::new());
        for &name in &names[rng.random_range(0..3)..] {
            let attributes =
                [Plain, Plain, SkipIfNone, SkipIfNone, Alias, SkipSerializing, SkipDeserializing];
            let attribute = *attributes.choose(rng).unwrap();
            read_names.extend((attribute != SkipDeserializing).then_some(name));
            read_names.extend((attribute == Alias).then_some("former"));
            fields.push((name, attribute, Type::Option(Type::random(rng, depth, low))));
        }
        let [written_as, read_as] = [(); 2].map(|()| if rng.random_bool(0.9) { "Limits" } else { "Other" });
        Self { written_as, read_as, fields, read_names }
    }

    /// A field that is skipped either way holds its default, so that every sample can read back equal.
    fn sample(&self, rng: &mut SmallRng) -> Vec<Data> {
        let sample = |(_, attribute, of): &(_, _, Type)| match attribute {
            Attribute::SkipSerializing | Attribute::SkipDeserializing => NONE,
            _ => of.sample(rng),
        };
        self.fields.iter().map(sample).collect()
    }

    fn written<'a>(&'a self, values: &'a [Data]) -> Vec<(&'static str, Typed<'a>)> {
        let fields = self.fields.iter().zip(values).filter(|((_, attribute, _), value)| match attribute {
            Attribute::SkipIfNone => **value != NONE,
            other => *other != Attribute::SkipSerializing,
        });
        fields.map(|((name, _, of), value)| (*name, Typed(of, value))).collect()
    }

    /// The index, name and type of each field that is read.
    fn read(&self) -> impl Iterator<Item = (usize, &'static str, &Type)> {
        let fields =
            self.fields.iter().enumerate().filter(|(_, field)| field.1 != Attribute::SkipDeserializing);
        fields.map(|(index, (name, _, of))| (index, *name, of))
    }
}

struct Typed<'a>(&'a Type, &'a Data);

impl Typed<'_> {
    /// Whether it writes a field of this name that it also reads.
    fn has_read_field(&self, name: &str) -> bool {
        let in_struct = |of: &Struct, values: &[Data]| {
            let written = of.written(values);
            written
                .iter()
                .any(|(own, value)| *own == name && of.read_names.contains(own) || value.has_read_field(name))
        };
        match (self.0, self.1) {
            (Type::Option(of), Data::Option(Some(value))) => Typed(of, value).has_read_field(name),
            (Type::Seq(of), Data::Seq(values)) => {
                values.iter().any(|value| Typed(of, value).has_read_field(name))
            }
            (Type::Struct(of), Data::Fields(_, values)) => in_struct(of, values),
            (Type::Enum(variants), Data::Fields(variant, values)) => in_struct(&variants[*variant], values),
            _ => false,
        }
    }
}

impl Serialize for Typed<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match (self.0, self.1) {
            (_, Data::Number(number)) => number.serialize(to),
            (Type::Option(of), Data::Option(value)) => {
                value.as_ref().map(|value| Typed(of, value)).serialize(to)
            }
            (Type::Seq(of), Data::Seq(values)) => to.collect_seq(values.iter().map(|value| Typed(of, value))),
            (Type::Struct(of), Data::Fields(_, values)) => {
                let fields = of.written(values);
                let mut to = to.serialize_struct(of.written_as, fields.len())?;
                fields.iter().try_for_each(|(name, value)| to.serialize_field(name, value))?;
                to.end()
            }
            (Type::Enum(variants), &Data::Fields(variant, ref values)) => {
                let fields = variants[variant].written(values);
                let mut to =
                    to.serialize_struct_variant("Enum", variant as u32, VARIANTS[variant], fields.len())?;
                fields.iter().try_for_each(|(name, value)| to.serialize_field(name, value))?;
                to.end()
            }
            (of, value) => unreachable!("{value:?} is not a {of:?}"),
        }
    }
}

/// Reads a value of a type, at a depth.
struct Seed(&'static Type, usize);

impl<'de> DeserializeSeed<'de> for Seed {
    type Value = Data;

    /// The store takes a visitor inside another of the same Rust type for recursion, so each depth has its own.
    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<Data, D::Error> {
        let readers = [read::<0, D>, read::<1, D>, read::<2, D>, read::<3, D>, read::<4, D>];
        readers[self.1](self.0, from)
    }
}

fn read<'de, const DEPTH: usize, D: Deserializer<'de>>(of: &'static Type, from: D) -> Result<Data, D::Error> {
    match of {
        Type::Number => u32::deserialize(from).map(Data::Number),
        Type::AnyNumber => from.deserialize_any(Plain::<DEPTH>(of)),
        Type::Option(inner) => from.deserialize_option(Plain::<DEPTH>(inner)),
        Type::Seq(inner) => from.deserialize_seq(Elements::<DEPTH>(inner)),
        Type::Struct(of) => from.deserialize_struct(of.read_as, &of.read_names, Fields::<DEPTH>(0, of)),
        Type::Enum(variants) => from.deserialize_enum("Enum", VARIANTS, Variants::<DEPTH>(variants)),
    }
}

macro_rules! visitor {
    ($name:ident($($field:ty),*) { $($method:item)* }) => {
        struct $name<const DEPTH: usize>($($field),*);

        impl<'de, const DEPTH: usize> Visitor<'de> for $name<DEPTH> {
            type Value = Data;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(stringify!($name))
            }

            $($method)*
        }
    };
}

visitor!(Plain(&'static Type) {
    fn visit_u64<E>(self, number: u64) -> Result<Data, E> {
        Ok(Data::Number(number as u32))
    }

    fn visit_none<E>(self) -> Result<Data, E> {
        Ok(NONE)
    }

    fn visit_some<D: Deserializer<'de>>(self, from: D) -> Result<Data, D::Error> {
        Ok(Data::Option(Some(Box::new(Seed(self.0, DEPTH).deserialize(from)?))))
    }
});

visitor!(Elements(&'static Type) {
    fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<Data, A::Error> {
        let values = std::iter::from_fn(|| seq.next_element_seed(Seed(self.0, DEPTH + 1)).transpose());
        values.collect::<Result<_, _>>().map(Data::Seq)
    }
});

visitor!(Fields(usize, &'static Struct) {
    fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<Data, A::Error> {
        let mut values = vec![NONE; self.1.fields.len()];
        for (index, _, of) in self.1.read() {
            values[index] = seq.next_element_seed(Seed(of, DEPTH + 1))?.unwrap_or(NONE);
        }
        Ok(Data::Fields(self.0, values))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Data, A::Error> {
        let mut values = vec![NONE; self.1.fields.len()];
        while let Some(key) = map.next_key::<String>()? {
            let is_alias = |index: usize| key == "former" && self.1.fields[index].1 == Attribute::Alias;
            match self.1.read().find(|&(index, name, _)| name == key || is_alias(index)) {
                Some((index, _, of)) => values[index] = map.next_value_seed(Seed(of, DEPTH + 1))?,
                None => _ = map.next_value::<IgnoredAny>()?,
            }
        }
        Ok(Data::Fields(self.0, values))
    }
});

visitor!(Variants(&'static [Struct; 2]) {
    fn visit_enum<A: EnumAccess<'de>>(self, data: A) -> Result<Data, A::Error> {
        let (name, contents) = data.variant::<String>()?;
        let variant = VARIANTS.iter().position(|known| *known == name);
        let variant = variant.ok_or_else(|| de::Error::unknown_variant(&name, VARIANTS))?;
        let of = &self.0[variant];
        contents.struct_variant(&of.read_names, Fields::<DEPTH>(variant, of))
    }
});

thread_local!(static CURRENT: Cell<&'static Type> = const { Cell::new(&Type::Number) });

/// A value of the thread's current type.
#[derive(Clone, Debug, PartialEq)]
struct Generated(Data);

impl Serialize for Generated {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        Typed(CURRENT.get(), &self.0).serialize(to)
    }
}

impl<'de> Deserialize<'de> for Generated {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Seed(CURRENT.get(), 0).deserialize(from).map(Self)
    }
}

/// Makes the type of this seed the current one, and gives values of it.
fn generate(seed: u64, low: &'static str) -> [Generated; VALUES_PER_TYPE] {
    let rng = &mut SmallRng::seed_from_u64(seed);
    CURRENT.set(Type::random(rng, 3, low));
    [(); VALUES_PER_TYPE].map(|()| Generated(CURRENT.get().sample(rng)))
}

/// Stores the `items` of each seed in a queue, then reopens the store, and calls `check` for each seed.
fn after_reopening<T: Value>(items: impl Fn(u64) -> Vec<T>, mut check: impl FnMut(&Store, u64, Vec<T>)) {
    let (_dir, path) = scratch();
    // Only this thread knows the current type.
    let open = || Store::builder().recovery_threads(NonZeroUsize::MIN).open(&path).unwrap();
    let store = open();
    for seed in 0..TYPES {
        let items = items(seed);
        let queue = Queue::open(&store, &seed.to_string()).unwrap();
        items.into_iter().for_each(|item| queue.push(item));
    }
    store.close().unwrap();
    let store = open();
    (0..TYPES).for_each(|seed| check(&store, seed, items(seed)));
}

fn load<T: Value>(store: &Store, seed: u64) -> Result<Vec<T>, Error> {
    Ok(Queue::open(store, &seed.to_string())?.iter().collect())
}

#[test]
fn values_of_generated_types_read_back_equal() {
    let items = |seed| generate(seed, "low").to_vec();
    after_reopening(items, |store, seed, items| {
        assert!(load::<Generated>(store, seed).unwrap() == items, "seed {seed}: {:?}", CURRENT.get());
    });
}

#[test]
fn a_hidden_field_of_a_generated_type_can_be_renamed_only_if_nothing_that_was_read_is_lost() {
    let items = |seed| generate(seed, "low").map(|value| (Email("a@b".into()), value)).to_vec();
    let mut refusals = 0;
    after_reopening(items, |store, seed, items| {
        let is_stored = serde_json::to_string(&items).unwrap().contains("low");
        let is_read = items.iter().any(|(_, value)| Typed(CURRENT.get(), &value.0).has_read_field("low"));
        generate(seed, "floor");
        let mut found = load(store, seed);
        let is_refused = matches!(found, Err(Error::Unreadable { .. }));
        // A field that was written and never read may go either way.
        assert!(if is_refused { is_stored } else { !is_read }, "seed {seed}: {:?}", CURRENT.get());
        if is_refused {
            refusals += 1;
            generate(seed, "low");
            found = load(store, seed);
        }
        assert!(items == found.unwrap(), "seed {seed}: {:?}", CURRENT.get());
    });
    assert!((TYPES / 10..TYPES * 9 / 10).contains(&refusals), "{refusals}");
}
