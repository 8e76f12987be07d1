//! The driver as a user runs it.

mod command;
mod everyday;
#[cfg(target_os = "linux")]
mod measure;
mod report;
mod stored;
mod verify;
mod workloads;
