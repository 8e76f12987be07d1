//! What a store does with each type of key, value and collection, through its public API.

mod changes;
mod dump;
mod everyday;
mod fixture;
mod keys;
mod opening;
#[allow(dead_code, reason = "the store's other tests use the rest")]
#[path = "../../store/support.rs"]
mod support;
mod values;
