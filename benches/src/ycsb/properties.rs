//! Reads Java property files, however an editor saved them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

/// Far more than any workload file; a larger one is some other kind of file.
const MAX_FILE_BYTES: u64 = 1 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Property {
    pub key: String,
    pub value: String,
    /// The file and line, or the flag, for messages.
    pub origin: String,
}

/// Reads a text file in UTF-8, UTF-16 or Latin-1.
pub fn read_text(path: &Path) -> Result<String> {
    let read = || {
        let mut bytes = Vec::new();
        File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() as u64 <= MAX_FILE_BYTES, "it is larger than 1 MiB");
        decode(&bytes)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

fn decode(bytes: &[u8]) -> Result<String> {
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => match str::from_utf8(bytes) {
            Ok(text) => text.to_owned(),
            Err(_) => {
                bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes).iter().map(|&b| char::from(b)).collect()
            }
        },
    };
    ensure!(!text.contains('\0'), "it is not text in UTF-8, UTF-16 or Latin-1");
    // Joining files leaves byte-order marks in the middle, and DOS ends a file with Ctrl-Z.
    Ok(text.trim_end_matches('\x1a').replace('\u{feff}', "").replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (units, rest) = bytes.as_chunks();
    ensure!(rest.is_empty(), "it begins as UTF-16 but has an odd number of bytes");
    Ok(char::decode_utf16(units.iter().copied().map(unit)).map(|c| c.unwrap_or('\u{fffd}')).collect())
}

/// Parses by the rules of `java.util.Properties`, except that space after a value is dropped.
pub fn parse(text: &str, file: &str) -> Result<Vec<Property>> {
    let mut properties = Vec::new();
    let mut lines = (1..).zip(text.lines().map(str::trim_start));
    while let Some((number, first)) = lines.next() {
        if first.is_empty() || first.starts_with(['#', '!']) {
            continue;
        }
        let mut line = first.to_owned();
        while line.bytes().rev().take_while(|&byte| byte == b'\\').count() % 2 == 1 {
            line.pop();
            line.extend(lines.next().map(|(_, next)| next));
        }
        let origin = format!("{file}:{number}");
        let (key, value) = split(&line);
        let key = unescape(key).with_context(|| origin.clone())?;
        let value = unescape(value).with_context(|| format!("{origin}: {key}"))?.trim().to_owned();
        if !line.is_empty() {
            properties.push(Property { key, value, origin });
        }
    }
    Ok(properties)
}

/// Splits at the first `=`, `:` or space that is not escaped.
fn split(line: &str) -> (&str, &str) {
    let mut escaped = false;
    let end = line.find(|c: char| {
        let separates = !escaped && (c == '=' || c == ':' || c.is_whitespace());
        escaped = !escaped && c == '\\';
        separates
    });
    let (key, rest) = line.split_at(end.unwrap_or(line.len()));
    let rest = rest.trim_start();
    (key, rest.strip_prefix(['=', ':']).unwrap_or(rest))
}

fn unescape(text: &str) -> Result<String> {
    let mut plain = String::new();
    let mut chars = text.chars();
    while let Some(c) = chars.next() {
        plain.push(match (c == '\\').then(|| chars.next()).flatten() {
            None => c,
            Some('t') => '\t',
            Some('n') => '\n',
            Some('r') => '\r',
            Some('f') => '\x0c',
            Some('u') => {
                let digits: String = chars.by_ref().take(4).collect();
                match u32::from_str_radix(&digits, 16) {
                    Ok(code) if digits.len() == 4 => char::from_u32(code).unwrap_or('\u{fffd}'),
                    _ => bail!("\\u needs four hexadecimal digits"),
                }
            }
            Some(other) => other,
        });
    }
    Ok(plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pairs(bytes: &[u8]) -> Vec<(String, String)> {
        parse(&decode(bytes).unwrap(), "f").unwrap().into_iter().map(|p| (p.key, p.value)).collect()
    }

    #[test]
    fn every_way_to_save_or_spell_a_file_gives_the_same_properties() {
        let clean = "recordcount=1000\n# café\nreadproportion=0.5\n";
        let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        let marked = format!("\u{feff}{clean}");
        let variants: [Vec<u8>; 12] = [
            marked.clone().into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(clean, u16::to_le_bytes),
            utf16(clean, u16::to_be_bytes),
            clean.chars().map(|c| c as u8).collect(),
            clean.replace('\n', "\r\n").into(),
            clean.replace('\n', "\r").into(),
            clean.replace('=', " : ").replace('\n', " \t\n\n  ").into(),
            clean.replace('=', "\t").into(),
            "record\\\r\n   count = 10\\\n\t00\n! no continuation \\\nreadproportion=0.5\\".into(),
            "record\\u0063ount=1000\nreadproportion\u{a0}=\u{a0}0\\.5\x1a".into(),
        ];
        let expected = [("recordcount".into(), "1000".into()), ("readproportion".into(), "0.5".into())];
        for (number, bytes) in variants.iter().enumerate() {
            assert_eq!(pairs(bytes), expected, "variant {number}");
        }
    }

    #[test]
    fn lines_are_numbered_as_an_editor_shows_them() {
        let properties = parse("# one\na=\\\n3\n\nb=\\\\\nc=6", "f").unwrap();
        assert_eq!(properties.iter().map(|p| &*p.origin).collect::<Vec<_>>(), ["f:2", "f:5", "f:6"]);
    }

    #[test]
    fn binary_files_and_broken_escapes_are_refused() {
        assert!(decode(b"\x7fELF\x02\x01\x01\0\0").unwrap_err().to_string().contains("not text"));
        assert!(decode(b"\xff\xfea\0b").unwrap_err().to_string().contains("odd number"));
        let error = parse("\ntable=\\u12", "f").unwrap_err();
        assert_eq!(format!("{error:#}"), "f:2: table: \\u needs four hexadecimal digits");
    }
}
