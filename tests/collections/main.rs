//! The in-memory collections, through their public API. One suite runs on every structure it fits.

#[macro_use]
mod support;

mod api;
mod counter;
mod model;
mod resources;
mod scenarios;
mod stress;
mod waiting;
