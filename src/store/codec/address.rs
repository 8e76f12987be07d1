//! IPv6 socket addresses, of which serde does not write everything.
//!
//! Its binary form has neither the scope id nor the flow information, and its text has only the scope id.

use std::any::TypeId;
use std::net::{Ipv6Addr, SocketAddr, SocketAddrV6};
use std::sync::Arc;

/// Whether a tuple's element of this type is how serde's binary form of an IPv6 socket address begins.
#[inline]
pub fn begins_binary_form<T: ?Sized>() -> bool {
    typeid::of::<T>() == typeid::of::<&Ipv6Addr>()
}

/// Whether `value` is an address with flow information, or one of the usual pointers to one.
#[inline]
pub fn has_flow_information<T: ?Sized>(value: &T) -> bool {
    // SAFETY: the value has that type but for its lifetimes, and no reference outlives this call.
    unsafe { flow_at(typeid::of::<T>(), std::ptr::from_ref(value).cast()) != 0 }
}

/// Not generic, so that an unoptimised build has one copy.
///
/// # Safety
/// `value` points to a value of the type `id`.
#[inline]
unsafe fn flow_at(id: TypeId, value: *const ()) -> u32 {
    macro_rules! find {
        ($($known:ty),*) => {$(
            if id == typeid::of::<$known>() {
                // SAFETY: the caller's promise.
                return unsafe { &*value.cast::<$known>() }.flow();
            }
        )*};
    }
    macro_rules! find_behind_pointers {
        ($($address:ty),*) => {$(
            find!($address, &$address, Box<$address>, &Box<$address>, Arc<$address>, &Arc<$address>);
        )*};
    }
    find_behind_pointers!(SocketAddr, SocketAddrV6);
    0
}

trait Flow {
    fn flow(&self) -> u32;
}

impl Flow for SocketAddrV6 {
    fn flow(&self) -> u32 {
        self.flowinfo()
    }
}

impl Flow for SocketAddr {
    fn flow(&self) -> u32 {
        match self {
            Self::V4(_) => 0,
            Self::V6(address) => address.flowinfo(),
        }
    }
}
