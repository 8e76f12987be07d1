//! What each public method and trait promises to a single caller.

mod manager;
mod types;
