//! Anonymous mappings. Advice is only advice, so its errors are ignored.

use std::ptr;

pub(super) const HUGE_PAGE_BYTES: usize = 2 << 20;

/// `MADV_COLLAPSE`, since Linux 6.1. libc has it for glibc targets only.
const COLLAPSE: libc::c_int = 25;

/// Zeroed memory that starts on a huge page boundary, or null.
pub(super) fn map(bytes: usize) -> *mut u8 {
    let bytes = bytes.next_multiple_of(HUGE_PAGE_BYTES);
    let (protection, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: a new mapping overlaps nothing, and only its own excess is unmapped.
    unsafe {
        let mapping = libc::mmap(ptr::null_mut(), bytes + HUGE_PAGE_BYTES, protection, flags, -1, 0);
        if mapping == libc::MAP_FAILED {
            return ptr::null_mut();
        }
        // Mappings grow downwards. Keeping the top part makes neighbours touch, so the kernel merges them
        // and they do not count one by one against `vm.max_map_count`.
        let lead = HUGE_PAGE_BYTES - mapping.addr() % HUGE_PAGE_BYTES;
        libc::munmap(mapping, lead);
        if lead < HUGE_PAGE_BYTES {
            libc::munmap(mapping.add(lead + bytes), HUGE_PAGE_BYTES - lead);
        }
        mapping.add(lead).cast()
    }
}

/// # Safety
/// `start` came from `map(bytes)`, and is not used again.
pub(super) unsafe fn unmap(start: *mut u8, bytes: usize) {
    // SAFETY: the caller's promise.
    unsafe { libc::munmap(start.cast(), bytes.next_multiple_of(HUGE_PAGE_BYTES)) };
}

fn advise(start: *mut u8, bytes: usize, advice: libc::c_int) {
    // SAFETY: this is only used for advice on page sizes, which changes no contents.
    unsafe { libc::madvise(start.cast(), bytes, advice) };
}

/// Asks for the whole huge pages in the range.
pub(super) fn want_huge_pages(start: *mut u8, bytes: usize) {
    advise(start, bytes - bytes % HUGE_PAGE_BYTES, libc::MADV_HUGEPAGE);
}

/// Makes a huge page of a range that has been touched.
pub(super) fn collapse(start: *mut u8) {
    want_huge_pages(start, HUGE_PAGE_BYTES);
    advise(start, HUGE_PAGE_BYTES, COLLAPSE);
}

/// Stops the kernel from filling the holes of a range.
pub(super) fn refuse_huge_page(start: *mut u8) {
    advise(start, HUGE_PAGE_BYTES, libc::MADV_NOHUGEPAGE);
}

/// Gives the memory back and keeps the addresses. On a system with larger pages than the range is aligned
/// to, only the pages wholly inside it go.
///
/// # Safety
/// The range is mapped, and nothing needs its contents.
pub(super) unsafe fn release(start: *mut u8, bytes: usize) {
    // SAFETY: the range only shrinks, and the caller gives up its contents.
    unsafe {
        let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
        let lead = start.align_offset(page).min(bytes);
        libc::madvise(start.add(lead).cast(), (bytes - lead) / page * page, libc::MADV_DONTNEED);
    }
}
