//! Feeds arbitrary bytes to the store's marker, header, block, record and value parsers.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| txmedley::store::fuzzing::parse(data));
