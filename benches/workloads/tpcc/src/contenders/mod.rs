//! The contenders of `tpcc`. A new one is a file here, and its name in the list.

use crate::session::Entry;

bench_harness::register! { Entry:
    built_in,
    published,
    locked,
}
