//! The contenders of the pipeline. A new one is a file here, and its name in the list.

use super::Entry;

bench_harness::register! { Entry:
    built_in,
    locked,
}
