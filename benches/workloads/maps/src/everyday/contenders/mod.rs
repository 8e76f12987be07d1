//! The contenders of `everyday`. A new one is a file here, and its name in the list.

use super::Entry;

bench_harness::register! { Entry:
    built_in,
    locked,
    #[cfg(feature = "peers")]
    peers,
}
