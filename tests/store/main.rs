//! The store on a real file system, through its public API.
#![cfg(not(any(loom, shuttle)))]

mod changes;
mod counter;
mod directory;
mod dump;
mod everyday;
mod files;
mod fixture;
mod full_disk;
mod keys;
mod lifecycle;
mod processes;
mod readers;
mod rescue;
mod space;
mod support;
#[cfg(feature = "cli")]
mod tool;
mod types;
mod values;
