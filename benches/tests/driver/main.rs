//! The driver as a user runs it.

mod command;
mod contenders;
mod everyday;
#[cfg(target_os = "linux")]
mod measure;
mod pmwcas;
mod report;
mod stored;
mod verify;
mod workloads;
