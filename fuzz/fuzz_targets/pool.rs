//! Checks a sound pool to which arbitrary changes have been made.
#![no_main]

use std::os::unix::fs::FileExt;
use std::sync::LazyLock;

use tempfile::NamedTempFile;

const POOL_BYTES: usize = 320 << 10;
const LINE_BYTES: usize = 64;

/// A fixture of each format version.
static FIXTURES: LazyLock<[(Vec<u8>, Vec<usize>); 2]> = LazyLock::new(|| {
    [include_str!("../../tests/pool/v1.hex"), include_str!("../../tests/pool/v2.hex")].map(parse)
});
static FILE: LazyLock<NamedTempFile> = LazyLock::new(|| NamedTempFile::new_in("target").unwrap());

/// The file, and the offsets of its lines that are not all zeros.
fn parse(fixture: &str) -> (Vec<u8>, Vec<usize>) {
    let (mut bytes, mut used) = (vec![0; POOL_BYTES], Vec::new());
    for (offset, hex) in fixture.lines().filter_map(|line| line.split_once(' ')) {
        let offset: usize = offset.parse().unwrap();
        used.push(offset);
        for at in 0..hex.len() / 2 {
            bytes[offset + at] = u8::from_str_radix(&hex[2 * at..][..2], 16).unwrap();
        }
    }
    (bytes, used)
}

// The input's length chooses the fixture. Each change is two bytes for a line, one for an offset from there, and one to combine with that byte.
libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (sound, used) = &FIXTURES[data.len() % FIXTURES.len()];
    let mut bytes = sound.clone();
    for &[low, high, offset, bits] in data.as_chunks().0 {
        let line = usize::from(u16::from_le_bytes([low, high]));
        let start = if line % 8 == 0 { line / 8 * LINE_BYTES } else { used[line / 8 % used.len()] };
        bytes[(start + usize::from(offset)) % POOL_BYTES] ^= bits;
    }
    FILE.as_file().write_all_at(&bytes, 0).unwrap();
    let _ = txmedley::pool::check(FILE.path());
});
