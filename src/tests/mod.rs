//! Tests of the whole library that need its private hooks.

mod costs;
mod count;
mod freeze;
#[allow(dead_code, reason = "the integration tests use the rest")]
#[path = "../../tests/collections/support/kinds.rs"]
mod kinds;
mod search;
#[allow(dead_code, reason = "the integration tests use the rest")]
#[path = "../../tests/collections/support/threads.rs"]
pub(crate) mod threads;
mod waits;
