//! Dumps arbitrary blocks. What is printed must be lines of JSON, with no control character in them.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let text = String::from_utf8(txmedley::store::fuzzing::dump(data).unwrap_or_default()).unwrap();
    for line in text.split_terminator('\n') {
        serde_json::from_str::<serde::de::IgnoredAny>(line).unwrap();
        assert!(!line.contains(char::is_control));
    }
});
