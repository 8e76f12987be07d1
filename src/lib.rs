//! Atomic transactions over nonblocking collections.
