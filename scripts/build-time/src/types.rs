//! The 20 types of map that both programs use.

use std::hash::Hash;
use std::hint::black_box;
use std::sync::Arc;

pub trait Value: Clone + Default + Send + Sync + 'static {}
impl<T: Clone + Default + Send + Sync + 'static> Value for T {}

pub trait Key: Value + Hash + Ord {}
impl<T: Value + Hash + Ord> Key for T {}

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Id(u64);

#[derive(Clone, Default)]
struct User {
    _name: String,
    _roles: Vec<u32>,
    _logins: u64,
}

/// A value that the optimiser knows nothing about.
pub fn any<T: Default>() -> T {
    black_box(T::default())
}

pub fn use_each(with: &crate::Context) {
    use crate::{hash_map, skip_map, tree_map};

    hash_map::<u64, u64>(with);
    hash_map::<u64, String>(with);
    hash_map::<u32, Vec<u8>>(with);
    hash_map::<String, u64>(with);
    hash_map::<String, String>(with);
    hash_map::<String, User>(with);
    hash_map::<Id, Arc<User>>(with);
    hash_map::<Id, bool>(with);
    hash_map::<(u32, u32), f64>(with);
    hash_map::<[u8; 16], Option<Id>>(with);
    skip_map::<u64, u32>(with);
    skip_map::<String, Id>(with);
    skip_map::<(u64, Id), ()>(with);
    skip_map::<i64, User>(with);
    skip_map::<Vec<u8>, Vec<u8>>(with);
    tree_map::<u64, Id>(with);
    tree_map::<String, Vec<String>>(with);
    tree_map::<(String, u32), i64>(with);
    tree_map::<Id, Arc<User>>(with);
    tree_map::<u128, [u64; 4]>(with);
}
