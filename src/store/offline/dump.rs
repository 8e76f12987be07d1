//! Prints a store's entries as lines of JSON.

use std::fmt::{self, Write};
use std::io;

use crate::store::catalog::{CollectionKind, Listing};
use crate::store::codec::json::{write_text, write_value};
use crate::store::codec::{Named, Schema, Tokens, decode};
use crate::store::error::{Damage, Error, Result};
use crate::store::format::Payload;
use crate::store::recovery::{Image, Run};

/// Text on its way to a writer, whose error it keeps.
struct Lines<'a> {
    out: io::BufWriter<&'a mut dyn io::Write>,
    error: Option<io::Error>,
}

impl Write for Lines<'_> {
    #[inline]
    fn write_str(&mut self, text: &str) -> fmt::Result {
        io::Write::write_all(&mut self.out, text.as_bytes()).map_err(|error| {
            self.error = Some(error);
            fmt::Error
        })
    }
}

fn unwritten(cause: io::Error) -> Error {
    Error::io("write", "the dump", cause)
}

pub(in crate::store) fn write(image: &Image, only: Option<&str>, out: &mut dyn io::Write) -> Result<()> {
    let listings =
        image.catalog.listings.iter().filter(|listing| only.is_none_or(|name| name == listing.info.name));
    if let Some(name) = only.filter(|_| listings.clone().next().is_none()) {
        return Err(Error::NoSuchCollection { name: name.into() });
    }
    let mut lines = Lines { out: io::BufWriter::with_capacity(64 << 10, out), error: None };
    for listing in listings {
        Printer::new(image, listing, &mut lines).collection()?;
    }
    io::Write::flush(&mut lines.out).map_err(unwritten)
}

struct Printer<'a, 'o> {
    image: &'a Image,
    listing: &'a Listing,
    /// Those of the key and the value. A struct whose shape is not clear is printed as it is stored.
    schemas: [Schema<'a>; 2],
    named: [Named; 2],
    lines: &'a mut Lines<'o>,
}

impl<'a, 'o> Printer<'a, 'o> {
    fn new(image: &'a Image, listing: &'a Listing, lines: &'a mut Lines<'o>) -> Self {
        let schemas =
            [&listing.info.key, &listing.info.value].map(|of| Schema::parse(&of.shape).unwrap_or_default());
        Self { image, listing, schemas, named: Default::default(), lines }
    }

    fn collection(&mut self) -> Result<()> {
        let (image, number) = (self.image, self.listing.collection);
        let each = |runs: &[Run], visit: &mut dyn FnMut(Payload<'_>, Run) -> Result<()>| {
            runs.iter().try_for_each(|&run| image.each(number, run, visit))
        };
        let malformed = |run| move |_| image.damaged(run, Damage::Malformed);
        match self.listing.info.kind {
            CollectionKind::TxCounter => {
                let mut sum = 0_i64;
                each(image.runs(number), &mut |Payload { mut body, .. }, run| {
                    let share = decode::<u32>(&mut body).and_then(|_| decode(&mut body));
                    share.map(|share| sum = sum.wrapping_add(share)).map_err(malformed(run))
                })?;
                let printed = self.begin_line().and_then(|()| writeln!(self.lines, ",\"value\":{sum}}}"));
                printed.map_err(|_| unwritten(self.lines.error.take().expect("only the writer can fail")))
            }
            CollectionKind::Queue => {
                let mut items = Vec::new();
                each(image.runs(number), &mut |Payload { mut body, .. }, run| {
                    decode::<u64>(&mut body)
                        .map(|position| items.push((position, run)))
                        .map_err(malformed(run))
                })?;
                items.sort_unstable_by_key(|&(position, _)| position);
                items
                    .into_iter()
                    .try_for_each(|(_, run)| each(&[run], &mut |payload, run| self.entry(payload, run)))
            }
            _ => each(image.runs(number), &mut |payload, run| self.entry(payload, run)),
        }
    }

    fn entry(&mut self, payload: Payload<'_>, run: Run) -> Result<()> {
        self.line(payload.body).map_err(|_| {
            self.lines.error.take().map_or_else(|| self.image.damaged(run, Damage::Malformed), unwritten)
        })
    }

    fn begin_line(&mut self) -> fmt::Result {
        self.lines.write_str("{\"collection\":")?;
        write_text(&self.listing.info.name, self.lines)
    }

    fn line(&mut self, mut body: &[u8]) -> fmt::Result {
        for (named, schema) in self.named.iter_mut().zip(&self.schemas) {
            let filled = named.fill(schema, &mut body).or_else(|_| named.fill(&Schema::default(), &mut body));
            filled.map_err(|_| fmt::Error)?;
        }
        self.begin_line()?;
        let [mut key, mut value] = self.named.each_ref().map(|named| Tokens::of(&named.bytes));
        let mut field = |name, tokens: &mut Tokens<'_>| {
            write!(self.lines, ",\"{name}\":").and_then(|()| write_value(tokens, self.lines))
        };
        match self.listing.info.kind {
            CollectionKind::TxCell => field("value", &mut value)?,
            CollectionKind::HashSet | CollectionKind::TreeSet => field("key", &mut key)?,
            CollectionKind::Queue => field("position", &mut key).and_then(|()| field("value", &mut value))?,
            CollectionKind::MultiMap => {
                key.enter_sequence().ok_or(fmt::Error)?;
                field("key", &mut key).and_then(|()| field("value", &mut key))?;
            }
            _ => field("key", &mut key).and_then(|()| field("value", &mut value))?,
        }
        self.lines.write_str("}\n")
    }
}
