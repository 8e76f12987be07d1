//! What this machine is, and how much memory it has left.
//!
//! Memory figures come from `/proc` and `/sys`. Where those are missing they are unknown, and no size is
//! refused.

use std::path::Path;
use std::{fmt, fs};

use anyhow::{Result, bail};
use serde::Serialize;

use crate::text;

/// The facts that a reader needs to place a measurement.
#[derive(Clone, Debug, Serialize)]
pub struct Machine {
    processor: String,
    cores: usize,
    memory_bytes: Option<u64>,
    system: String,
    huge_pages: Option<String>,
}

impl Machine {
    /// The machine that runs this process.
    pub fn this() -> Self {
        let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        let version = release.trim().split('-').next().unwrap_or_default();
        let huge_pages = fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled").ok();
        Self {
            processor: field("/proc/cpuinfo", "model name").unwrap_or_else(|| std::env::consts::ARCH.into()),
            cores: cores(),
            memory_bytes: kib_field("/proc/meminfo", "MemTotal"),
            system: format!("{} {version}", std::env::consts::OS).trim().to_owned(),
            huge_pages: huge_pages.and_then(|modes| modes.split(['[', ']']).nth(1).map(str::to_owned)),
        }
    }
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {} cores", text::printable(&self.processor), self.cores)?;
        if let Some(memory) = self.memory_bytes {
            write!(f, ", {}", text::bytes(memory as f64))?;
        }
        write!(f, ", {}", text::printable(&self.system))?;
        if let Some(mode) = &self.huge_pages {
            write!(f, ", transparent huge pages: {}", text::printable(mode))?;
        }
        Ok(())
    }
}

/// The number of threads that can run at once.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// This process's resident memory now, leaving out its code and other mapped files.
pub fn resident_bytes() -> Option<u64> {
    kib_field("/proc/self/status", "RssAnon")
}

/// The memory that this process has mapped for data, touched or not.
pub fn mapped_bytes() -> Option<u64> {
    kib_field("/proc/self/status", "VmData")
}

/// How often this process's threads, other than its first, have given up a core.
pub fn background_switches() -> Option<u64> {
    let first = std::process::id().to_string();
    let others = fs::read_dir("/proc/self/task").ok()?.flatten().filter(|task| task.file_name() != *first);
    others.map(|task| field(task.path().join("status"), "voluntary_ctxt_switches")?.parse::<u64>().ok()).sum()
}

/// The most resident memory that this process has had.
pub fn peak_resident_bytes() -> Option<u64> {
    kib_field("/proc/self/status", "VmHWM")
}

/// Memory that this process could still take: the least of the machine's and its control groups' room.
pub fn available_bytes() -> Option<u64> {
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let group = groups.lines().find_map(|line| line.strip_prefix("0::/")).unwrap_or_default();
    let room = |group: &Path| {
        let directory = Path::new("/sys/fs/cgroup").join(group);
        let limit: u64 = fs::read_to_string(directory.join("memory.max")).ok()?.trim().parse().ok()?;
        let stat = fs::read_to_string(directory.join("memory.stat")).ok()?;
        let used: u64 = stat.lines().find_map(|line| line.strip_prefix("anon "))?.parse().ok()?;
        Some(limit.saturating_sub(used))
    };
    Path::new(group).ancestors().filter_map(room).chain(kib_field("/proc/meminfo", "MemAvailable")).min()
}

/// Refuses `what` if its estimated size cannot fit in memory.
pub fn ensure_fits(what: &str, needed_bytes: f64) -> Result<()> {
    match available_bytes() {
        Some(available) if needed_bytes > available as f64 => bail!(
            "{what} would need about {} of memory, and {} is available",
            text::bytes(needed_bytes),
            text::bytes(available as f64)
        ),
        _ => Ok(()),
    }
}

fn field(path: impl AsRef<Path>, name: &str) -> Option<String> {
    let text = fs::read_to_string(path).ok()?;
    let (_, value) = text.lines().filter_map(|l| l.split_once(':')).find(|(key, _)| key.trim() == name)?;
    Some(value.trim().to_owned())
}

fn kib_field(path: &str, name: &str) -> Option<u64> {
    Some(field(path, name)?.strip_suffix(" kB")?.parse::<u64>().ok()? * 1024)
}
