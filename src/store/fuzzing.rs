//! The bodies of the fuzz targets. The property tests run them too. Each must return, whatever `data` is.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::codec::{Codec, Converter, Named, Schema, decode, load, quote_stored};
use super::disk::{Access, Bytes, Dir, Disk, DiskFile, Lock};
use super::encoder::Storable;
use super::error::{Error, Limit};
use super::format::{Batch, Blocks, HEADER_BYTES, Header, MARKER, SegmentName, State, StoreId};
use super::offline::{self, Survey, check_dir};
use super::recovery::Depth;

/// Reads `data` as each of a store's files.
pub fn parse(data: &[u8]) {
    let header = Header::new(StoreId::random(), SegmentName::FIRST);
    let marker = header.store.to_marker(header.version);
    let sealed = Header { state: State::Sealed, durable_len: HEADER_BYTES + data.len() as u64, ..header };
    let unchecked = [header, sealed].map(|header| store_of(&marker, &[&header.to_bytes(), data].concat()));
    for dir in [store_of(data, &header.to_bytes()), store_of(&marker, data)].into_iter().chain(unchecked) {
        let _ = Survey::prefix(&dir, Depth::Values, &|_| {});
        let _ = offline::rescue::rescue(&dir, || Err(Error::Closed), &|_| {});
    }
    let dir = with_checksums(data);
    let _ = Survey::prefix(&dir, Depth::Checksums, &|_| {});
    let _ = offline::rescue::rescue(&dir, || Err(Error::Closed), &|_| {});
    let _ = check_dir(&dir, &|_| {});
}

/// Reads `data` as a line with a shape, and then a value.
pub fn convert(data: &[u8]) {
    fn read<T: Storable>(shape: &str, value: &[u8]) {
        let _ = load::<T>(&mut { value });
        let codec = Codec::<T>::new(Limit::Value, 1 << 20);
        let converter = Converter::new(shape, &codec);
        let _ = (converter.is_current(&mut { value }), converter.read(&mut { value }, &mut Named::default()));
        let _ =
            Schema::parse(shape).zip(Schema::parse(codec.shape())).map(|(old, new)| old.difference(&new, ""));
    }
    let (shape, value) = data.split_at(data.iter().position(|&byte| byte == b'\n').map_or(0, |at| at + 1));
    let shape = String::from_utf8_lossy(shape.trim_ascii_end());
    let _ = (decode::<serde::de::IgnoredAny>(&mut { value }), quote_stored(&shape, value));
    read::<BTreeMap<String, (Vec<u8>, Option<i64>, Result<char, f32>)>>(&shape, value);
    read::<Vec<(Range<f64>, BTreeSet<u128>)>>(&shape, value);
    read::<Vec<Range<Anything>>>(&shape, value);
}

/// It makes a shape incomplete, and keeps nothing.
struct Anything;

impl serde::Serialize for Anything {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_f32(0.1)
    }
}

impl<'de> serde::Deserialize<'de> for Anything {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(serde::de::IgnoredAny).map(|_| Self)
    }
}

/// What is printed for `data` as the blocks of a store, unless that is refused.
pub fn dump(data: &[u8]) -> Option<Vec<u8>> {
    let (survey, mut out) =
        (Survey::sound(&with_checksums(data), Depth::Checksums, &|_| {}).ok()?, Vec::new());
    offline::dump::write(&survey.image, None, &mut out).ok().map(|()| out)
}

/// A fuzzer does not find checksums, so they are put right, to let it reach the records.
fn with_checksums(data: &[u8]) -> Dir {
    let (header, mut batch) = (Header::new(StoreId::random(), SegmentName::FIRST), Batch::default());
    Blocks::new(data, HEADER_BYTES).map_while(Result::ok).for_each(|block| batch.copy(&block));
    let blocks = batch.finish(&header, HEADER_BYTES);
    let sealed = Header { state: State::Sealed, durable_len: HEADER_BYTES + blocks.len() as u64, ..header };
    store_of(&header.store.to_marker(header.version), &[&sealed.to_bytes(), blocks].concat())
}

fn store_of(marker: &[u8], segment: &[u8]) -> Dir {
    let files = [(MARKER.into(), marker.into()), (SegmentName::FIRST.to_string(), segment.into())];
    Dir::new(Arc::new(ReadOnly(files.into())), "fuzzed".into())
}

/// Files in memory. Reading a store never writes, so an attempt to is a finding.
struct ReadOnly(BTreeMap<String, Vec<u8>>);

impl Disk for ReadOnly {
    fn list(&self) -> io::Result<BTreeSet<String>> {
        Ok(self.0.keys().cloned().collect())
    }

    fn len(&self, name: &str) -> io::Result<Option<u64>> {
        Ok(Some(self.0[name].len() as u64))
    }

    fn read(&self, name: &str, range: Range<u64>) -> io::Result<Bytes> {
        Ok(Box::new(self.0[name][range.start as usize..range.end as usize].to_vec()))
    }

    fn open(&self, name: &str, _: bool) -> io::Result<Box<dyn DiskFile>> {
        panic!("opened {name} to write")
    }

    fn rename(&self, from: &str, _: &str) -> io::Result<()> {
        panic!("renamed {from}")
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        panic!("removed {name}")
    }

    fn sync(&self) -> io::Result<()> {
        panic!("synced")
    }

    fn lock(&self, _: &str, _: Access) -> io::Result<Option<Lock>> {
        Ok(Some(Box::new(())))
    }
}
