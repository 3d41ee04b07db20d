//! Noticing that files have changed.

use std::{path::PathBuf, time::Duration};

use tokio::time::sleep;

const POLL: Duration = Duration::from_millis(500);
/// How long the contents must stay the same, since a half-written file may still parse.
const SETTLE: Duration = Duration::from_millis(150);

/// Each file's bytes, or why one cannot be read.
pub type Contents = Result<Vec<Vec<u8>>, String>;

pub fn read_all(paths: &[PathBuf]) -> Contents {
    let read = |path: &PathBuf| {
        super::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
    };
    paths.iter().map(read).collect()
}

/// Calls `changed` soon after starting, and after every change. It compares contents rather than
/// watching inodes, so any way of replacing a file works, Kubernetes' swap of links included.
pub async fn follow(paths: Vec<PathBuf>, mut changed: impl FnMut(&Contents)) {
    let read = |paths: Vec<PathBuf>| async {
        let read = tokio::task::spawn_blocking(move || read_all(&paths)).await;
        read.unwrap_or_else(|error| Err(error.to_string()))
    };
    let mut seen = None;
    loop {
        sleep(POLL).await;
        let contents = read(paths.clone()).await;
        if seen.as_ref() != Some(&contents) {
            sleep(SETTLE).await;
            if read(paths.clone()).await == contents {
                changed(seen.insert(contents));
            }
        }
    }
}
