//! Measures the heap and the resident size of a process that runs one test.

use std::alloc::{GlobalAlloc, Layout, System};
use std::process::{self, Command};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use std::{env, fs, thread};

pub const MIB: usize = 1 << 20;

const CHILD_MARK: &str = "TXMEDLEY_TEST_CHILD";
const WATCHDOG: Duration = Duration::from_secs(180);

static HEAP_BYTES: AtomicUsize = AtomicUsize::new(0);
static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, SeqCst);
        HEAP_BYTES.fetch_add(layout.size(), SeqCst);
        // SAFETY: the caller's contract is the one that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, address: *mut u8, layout: Layout) {
        HEAP_BYTES.fetch_sub(layout.size(), SeqCst);
        // SAFETY: `address` came from `System`, with this layout.
        unsafe { System.dealloc(address, layout) }
    }
}

pub fn heap_bytes() -> usize {
    HEAP_BYTES.load(SeqCst)
}

pub fn allocations() -> usize {
    ALLOCATIONS.load(SeqCst)
}

/// The resident size, without what the system allocator has been given back and still holds.
pub fn resident_bytes() -> usize {
    #[cfg(target_env = "gnu")]
    {
        unsafe extern "C" {
            safe fn malloc_trim(pad: usize) -> std::ffi::c_int;
        }
        malloc_trim(0);
    }
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("RssAnon:")?.strip_suffix("kB"));
    kibibytes.unwrap().trim().parse::<usize>().unwrap() * 1024
}

/// Runs the calling test again as the only test of a new process, and there calls `test`.
pub fn in_own_process(test: fn()) {
    if env::var_os(CHILD_MARK).is_some() {
        thread::spawn(|| {
            thread::sleep(WATCHDOG);
            eprintln!("the test hangs");
            process::exit(1);
        });
        return test();
    }
    let name = thread::current().name().expect("the harness names each thread after its test").to_owned();
    let mut child = Command::new(env::current_exe().unwrap());
    // Left to itself glibc raises this threshold and then keeps large freed buffers, which the library has
    // given back.
    child.env("MALLOC_MMAP_THRESHOLD_", "131072");
    let output = child.args(["--exact", &name, "--nocapture"]).env(CHILD_MARK, "1").output().unwrap();
    let passed = output.status.success() && String::from_utf8_lossy(&output.stdout).contains(" 1 passed");
    assert!(passed, "{}: {}", output.status, String::from_utf8_lossy(&output.stderr));
}
