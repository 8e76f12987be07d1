//! The specification's random numbers and strings (clauses 2.1.6 and 4.3.2).

use std::ops::RangeInclusive;
use std::time::{SystemTime, UNIX_EPOCH};

use arrayvec::ArrayString as Text;
use rand::Rng;
use rand::rngs::SmallRng;

use crate::schema::{Address, Date, LastName, Scale};

const SYLLABLES: [&str; 10] =
    ["BAR", "OUGHT", "ABLE", "PRI", "PRES", "ESE", "ANTI", "CALLY", "ATION", "EING"];
const LETTERS: &[u8] = b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";
const DIGITS: &[u8] = b"0123456789";
pub const ORIGINAL: &str = "ORIGINAL";

/// NURand's constants. Those for names differ by 65 to 119, and not by 96 or 112, as clause 2.1.6.1 asks.
const C_NAME_LOAD: u32 = 157;
const C_NAME_RUN: u32 = 86;
const C_CUSTOMER: u32 = 259;
const C_ITEM: u32 = 7911;

/// NURand(a, x, y), for `range` from x to y.
fn non_uniform(rng: &mut SmallRng, a: u32, c: u32, range: RangeInclusive<u32>) -> u32 {
    let (x, y) = (*range.start(), *range.end());
    ((rng.random_range(0..=a) | rng.random_range(range)) + c) % (y - x + 1) + x
}

pub fn customer(rng: &mut SmallRng, scale: Scale) -> u16 {
    non_uniform(rng, 1023, C_CUSTOMER, 1..=scale.customers().into()) as u16
}

pub fn item(rng: &mut SmallRng, scale: Scale) -> u32 {
    non_uniform(rng, 8191, C_ITEM, 1..=scale.items())
}

pub fn name_to_load(rng: &mut SmallRng, scale: Scale) -> LastName {
    last_name(non_uniform(rng, 255, C_NAME_LOAD, 0..=scale.names() - 1))
}

pub fn name_to_find(rng: &mut SmallRng, scale: Scale) -> LastName {
    last_name(non_uniform(rng, 255, C_NAME_RUN, 0..=scale.names() - 1))
}

/// One syllable for each digit of a number below 1000.
pub fn last_name(number: u32) -> LastName {
    let mut name = LastName::new();
    [number / 100, number / 10 % 10, number % 10].iter().for_each(|&d| name.push_str(SYLLABLES[d as usize]));
    name
}

pub fn percent(rng: &mut SmallRng, chance: u32) -> bool {
    rng.random_range(0..100) < chance
}

fn append<const N: usize>(rng: &mut SmallRng, text: &mut Text<N>, alphabet: &[u8], count: usize) {
    (0..count).for_each(|_| text.push(alphabet[rng.random_range(0..alphabet.len())].into()));
}

/// From `least` to `N` letters and digits.
pub fn letters<const N: usize>(rng: &mut SmallRng, least: usize) -> Text<N> {
    let (mut text, count) = (Text::new(), rng.random_range(least..=N));
    append(rng, &mut text, LETTERS, count);
    text
}

/// Random digits, then `suffix`, `N` in all.
pub fn digits<const N: usize>(rng: &mut SmallRng, suffix: &str) -> Text<N> {
    let mut text = Text::new();
    append(rng, &mut text, DIGITS, N - suffix.len());
    text.push_str(suffix);
    text
}

/// I_DATA or S_DATA, of which one in ten says "ORIGINAL" somewhere.
pub fn brand(rng: &mut SmallRng) -> Text<50> {
    if !percent(rng, 10) {
        return letters(rng, 26);
    }
    let others = rng.random_range(26..=50) - ORIGINAL.len();
    let (mut text, before) = (Text::new(), rng.random_range(0..=others));
    append(rng, &mut text, LETTERS, before);
    text.push_str(ORIGINAL);
    append(rng, &mut text, LETTERS, others - before);
    text
}

pub fn address(rng: &mut SmallRng) -> Address {
    Address {
        street_1: letters(rng, 10),
        street_2: letters(rng, 10),
        city: letters(rng, 10),
        state: letters(rng, 2),
        zip: digits(rng, "11111"),
    }
}

pub fn today() -> Date {
    let seconds = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    Date::new(seconds as u32).unwrap_or(Date::MIN)
}
