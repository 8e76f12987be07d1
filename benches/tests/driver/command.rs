//! Runs the driver under a watchdog.

use std::io::{Read, Seek};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

pub const WATCHDOG: Duration = Duration::from_secs(120);

#[derive(Debug)]
pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// The driver in `directory`, with `words` split at spaces.
pub fn driver(directory: &Path, words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_txmedley-bench"));
    command.current_dir(directory).args(words.split(' ')).stdin(Stdio::null());
    command
}

pub fn run(directory: &Path, words: &str) -> Finished {
    let [stdout, stderr] = [(); 2].map(|()| tempfile::tempfile().unwrap());
    let mut command = driver(directory, words);
    let mut child =
        command.stdout(stdout.try_clone().unwrap()).stderr(stderr.try_clone().unwrap()).spawn().unwrap();
    let began = Instant::now();
    while child.try_wait().unwrap().is_none() && began.elapsed() < WATCHDOG {
        std::thread::sleep(Duration::from_millis(5));
    }
    child.kill().unwrap();
    let code = child.wait().unwrap().code();
    let [stdout, stderr] = [stdout, stderr].map(|mut file| {
        let mut text = String::new();
        file.rewind().and_then(|()| file.read_to_string(&mut text)).unwrap();
        text
    });
    Finished { code, stdout, stderr }
}

/// The JSON of a command that must pass its checks, and write nothing else: no progress bar, no warning.
#[track_caller]
pub fn passes(directory: &Path, words: &str) -> Value {
    let finished = run(directory, &format!("{words} --json"));
    assert!(finished.code == Some(0) && finished.stderr.is_empty(), "{words}: {finished:?}");
    let json: Value = serde_json::from_str(&finished.stdout).unwrap();
    assert_eq!(json["passed"], true);
    json
}

#[track_caller]
pub fn is_refused(directory: &Path, words: &str, cause: &str) {
    let finished = run(directory, words);
    assert!(finished.code == Some(2) && finished.stderr.contains(cause), "{words}: {finished:?}");
}

pub fn contenders(json: &Value) -> Vec<&str> {
    json["results"].as_array().unwrap().iter().map(|series| series["contender"].as_str().unwrap()).collect()
}

/// The first run of the first contender.
pub fn outcome(json: &Value) -> &Value {
    &json["results"][0]["repeats"][0]
}
