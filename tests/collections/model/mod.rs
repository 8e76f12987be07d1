//! Random programs give the same results on each structure as on its equivalent in std.

mod cell;
mod maps;
mod multi_map;
mod numbers;
mod prefix;
mod program;
mod queue;
mod sets;
