//! The store on a real file system, through its public API.
#![cfg(not(any(loom, shuttle)))]

mod files;
mod fixture;
mod lifecycle;
#[cfg(unix)]
mod processes;
mod space;
mod support;
#[cfg(feature = "cli")]
mod tool;
mod types;
