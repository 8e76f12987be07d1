//! The in-memory collections with keys and values of unusual types, through their public API.

#[allow(dead_code, unused_imports, reason = "the shared suite uses the rest")]
#[macro_use]
#[path = "../../collections/support/mod.rs"]
mod support;

mod api;
mod copies;
mod unruly;
