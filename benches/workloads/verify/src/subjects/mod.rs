//! The collections under test. A new one is a file here, and its name in the list.

use crate::subject::Entry;

bench_harness::register! { Entry:
    maps,
    sets,
    queue,
    published,
}
