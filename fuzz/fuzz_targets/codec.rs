//! Feeds arbitrary shapes and values to the decoder, and to what an upgrade reads them with.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| txmedley::store::fuzzing::convert(data));
