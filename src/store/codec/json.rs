//! Writes an encoding as JSON. `docs/durability.md` has the forms for what JSON lacks.

use std::fmt::{self, Error, Write};

use super::number::Number;
use super::part::Tokens;
use super::{MAX_DEPTH, decode, tag};

/// Writes the value that `tokens` is at. It also fails if that is malformed.
pub fn write_value(tokens: &mut Tokens<'_>, out: &mut impl Write) -> fmt::Result {
    value(tokens, 0, out)
}

fn value(tokens: &mut Tokens<'_>, depth: u32, out: &mut impl Write) -> fmt::Result {
    let (mut bytes, token) = loop {
        let (bytes, token) = (&tokens.bytes[tokens.at..], tokens.next().ok_or(Error)?);
        if !matches!(token.tag, tag::NAMED | tag::SOME) {
            break (bytes, token);
        }
    };
    match token.tag {
        ..=tag::F64 => match Number::first_in(bytes).ok_or(Error)? {
            number if matches!(token.tag, tag::U128 | tag::I128) => write!(out, "\"{number}\""),
            Number::Single(number) if !number.is_finite() => write!(out, "\"{number}\""),
            Number::Double(number) if !number.is_finite() => write!(out, "\"{number}\""),
            number => write!(out, "{number}"),
        },
        tag::FALSE | tag::TRUE => write!(out, "{}", token.tag == tag::TRUE),
        tag::UNIT | tag::NONE => out.write_str("null"),
        tag::CHAR => write_text(decode::<char>(&mut bytes).map_err(|_| Error)?.encode_utf8(&mut [0; 4]), out),
        tag::STR => write_text(str::from_utf8(token.body).map_err(|_| Error)?, out),
        tag::BYTES | tag::BYTE_SEQ => {
            out.write_char('[')?;
            for (index, byte) in token.body.iter().enumerate() {
                write!(out, "{}{byte}", if index > 0 { "," } else { "" })?;
            }
            out.write_char(']')
        }
        tag::SEQ | tag::MAP if depth < MAX_DEPTH => {
            let is_object = || Tokens::of(bytes).inner_tags().step_by(2).all(|key| key == tag::STR);
            let [open, before, between, after, close] = match token.tag {
                tag::SEQ => ["[", "", "", "", "]"],
                _ if is_object() => ["{", "", ":", "", "}"],
                _ => ["[", "[", ",", "]", "]"],
            };
            out.write_str(open)?;
            let mut comma = "";
            while tokens.bytes.get(tokens.at) != Some(&tag::END) {
                write!(out, "{}{before}", std::mem::replace(&mut comma, ","))?;
                value(tokens, depth + 1, out)?;
                if token.tag == tag::MAP {
                    out.write_str(between)?;
                    value(tokens, depth + 1, out)?;
                    out.write_str(after)?;
                }
            }
            tokens.at += 1;
            out.write_str(close)
        }
        _ => Err(Error),
    }
}

/// Writes a string. Whatever a terminal might act on, or a reader take for the end of a line, is escaped.
pub fn write_text(text: &str, out: &mut impl Write) -> fmt::Result {
    let is_special = |c: char| {
        c.is_control()
            || matches!(c, '"' | '\\' | '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    out.write_char('"')?;
    for piece in text.split_inclusive(is_special) {
        let special = piece.chars().next_back().filter(|&last| is_special(last));
        out.write_str(&piece[..piece.len() - special.map_or(0, char::len_utf8)])?;
        match special {
            Some(c @ ('"' | '\\' | '\n' | '\r' | '\t')) => write!(out, "{}", c.escape_default())?,
            Some(c) => write!(out, "\\u{:04x}", u32::from(c))?,
            None => {}
        }
    }
    out.write_char('"')
}
