//! The five structures, through their public API.

mod costs;
mod crash;
mod freeze;
mod helping;
mod model;
mod pages;
mod scenarios;
mod stored;
mod support;
