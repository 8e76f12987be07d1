//! The in-memory collections, through their public API. One suite runs on every structure it fits.

#[macro_use]
mod support;

mod counter;
mod manager;
mod model;
mod resources;
mod scenarios;
mod stress;
mod waiting;
