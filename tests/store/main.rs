//! The store on a real file system, through its public API.
#![cfg(not(any(loom, shuttle)))]

mod counter;
mod directory;
mod everyday;
mod files;
mod fixture;
mod keys;
mod lifecycle;
mod processes;
mod space;
mod support;
#[cfg(feature = "cli")]
mod tool;
mod types;
mod values;
