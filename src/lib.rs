//! Atomic transactions over nonblocking collections.
#![allow(dead_code, unused_imports, unused_macros)]

mod freeze;
mod mwcas;
mod sync;
