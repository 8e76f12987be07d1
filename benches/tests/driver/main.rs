//! The driver as a user runs it.

mod command;
mod report;
mod stored;
mod verify;
mod workloads;
