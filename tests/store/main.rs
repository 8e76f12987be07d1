//! The store on a real file system, through its public API.
#![cfg(not(any(loom, shuttle)))]

mod counter;
mod directory;
mod files;
mod full_disk;
mod lifecycle;
mod processes;
mod readers;
mod rescue;
mod space;
mod support;
#[cfg(feature = "cli")]
mod tool;
