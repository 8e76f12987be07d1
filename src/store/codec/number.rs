//! Whether a stored number fits a floating-point type. serde would round it in silence.

use std::fmt;

use super::part::{Token, Tokens};
use super::{decode, tag};

#[derive(Clone, Copy)]
pub enum Number {
    Unsigned(u128),
    Signed(i128),
    Single(f32),
    Double(f64),
}

impl Number {
    /// The number that `bytes` begins with.
    pub fn first_in(mut bytes: &[u8]) -> Option<Self> {
        match *bytes.first()? {
            ..=tag::UNSIGNED_MAX | tag::U128 => decode(&mut bytes).map(Self::Unsigned).ok(),
            tag::SIGNED..=tag::SIGNED_MAX | tag::I128 => decode(&mut bytes).map(Self::Signed).ok(),
            tag::F32 => decode(&mut bytes).map(Self::Single).ok(),
            tag::F64 => decode(&mut bytes).map(Self::Double).ok(),
            _ => None,
        }
    }

    /// Whether it is an integer with more significant bits than `digits`.
    fn is_wider_than(self, digits: u32) -> bool {
        let size = match self {
            Self::Unsigned(number) => number,
            Self::Signed(number) => number.unsigned_abs(),
            _ => return false,
        };
        size != 0 && size >> size.trailing_zeros() >= 1 << digits
    }

    /// An `f32` keeps its decimal digits, as it does through JSON. The error has the nearest value.
    pub fn to_double(self) -> Result<f64, f64> {
        let nearest = match self {
            Self::Unsigned(number) => number as f64,
            Self::Signed(number) => number as f64,
            Self::Single(number) => {
                let decimal = format!("{number:e}").parse().ok();
                decimal.filter(|&decimal: &f64| decimal as f32 == number).unwrap_or(number.into())
            }
            Self::Double(number) => number,
        };
        if self.is_wider_than(f64::MANTISSA_DIGITS) { Err(nearest) } else { Ok(nearest) }
    }

    pub fn to_single(self) -> Result<f32, f32> {
        let (nearest, is_rounded) = match self {
            Self::Unsigned(number) => (number as f32, self.is_wider_than(f32::MANTISSA_DIGITS)),
            Self::Signed(number) => (number as f32, self.is_wider_than(f32::MANTISSA_DIGITS)),
            Self::Single(number) => (number, false),
            Self::Double(number) => {
                let single = number as f32;
                let is_same = f64::from(single) == number || Self::Single(single).to_double() == Ok(number);
                (single, !is_same && !number.is_nan())
            }
        };
        if is_rounded { Err(nearest) } else { Ok(nearest) }
    }

    /// A number of `stored` that `rewritten` has only as a rounded one.
    pub fn find_rounded(stored: &[u8], rewritten: &[u8]) -> Option<Self> {
        let numbers = Tokens::of(rewritten).filter(|token| token.tag <= tag::F64);
        let written: foldhash::HashSet<_> = numbers.collect();
        let is_written = |tag, body: &[u8]| written.contains(&Token { tag, body });
        let mut tokens = Tokens::of(stored);
        std::iter::from_fn(|| Some((tokens.at, tokens.next()?)))
            .filter(|(_, token)| !is_written(token.tag, token.body))
            .filter_map(|(at, _)| Self::first_in(&stored[at..]))
            .find(|number| {
                number.to_single().is_err_and(|near| is_written(tag::F32, &near.to_le_bytes()))
                    || number.to_double().is_err_and(|near| is_written(tag::F64, &near.to_le_bytes()))
            })
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unsigned(number) => write!(f, "{number}"),
            Self::Signed(number) => write!(f, "{number}"),
            Self::Single(number) => write!(f, "{number:?}"),
            Self::Double(number) => write!(f, "{number:?}"),
        }
    }
}
