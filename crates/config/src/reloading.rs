//! Values made from files that may be replaced while a server runs.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::ConfigError;

static UNUSABLE: AtomicI64 = AtomicI64::new(0);

/// How many values in this process are out of date, because their files cannot be used.
pub fn unusable_files() -> i64 {
    UNUSABLE.load(Relaxed)
}

/// A value that follows its files, and keeps its last good state while they are bad or half written.
pub struct Reloading<T> {
    paths: Vec<PathBuf>,
    build: Box<dyn Fn() -> Result<T, ConfigError> + Send + Sync>,
    state: Mutex<State<T>>,
}

struct State<T> {
    stamps: Stamps,
    value: Arc<T>,
    /// Why the value is not that of the present files.
    problem: Option<String>,
}

/// Each file's inode, length and time of change. The kubelet swaps inodes, and editors write in place.
type Stamps = Vec<Option<(u64, u64, i64, i64)>>;

impl<T> Reloading<T> {
    /// Builds the value once, which must succeed.
    pub fn new(
        paths: Vec<PathBuf>,
        build: impl Fn() -> Result<T, ConfigError> + Send + Sync + 'static,
    ) -> Result<Self, ConfigError> {
        let state = State { stamps: stamps(&paths), value: Arc::new(build()?), problem: None };
        Ok(Self { paths, build: Box::new(build), state: Mutex::new(state) })
    }

    /// The value, built again if a file has changed.
    pub fn current(&self) -> Arc<T> {
        self.up_to_date().value.clone()
    }

    /// What is wrong with the files, if the value is that of earlier ones.
    pub fn problem(&self) -> Option<String> {
        self.up_to_date().problem.clone()
    }

    fn up_to_date(&self) -> MutexGuard<'_, State<T>> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let stamps = stamps(&self.paths);
        if stamps != state.stamps {
            state.stamps = stamps;
            let was_unusable = state.problem.take().is_some();
            match (self.build)() {
                Ok(value) => {
                    tracing::info!(files = ?self.paths, "read changed files");
                    state.value = Arc::new(value);
                }
                Err(error) => {
                    tracing::error!(%error, "a changed file is unusable; what it held before stays in use");
                    state.problem = Some(error.to_string());
                }
            }
            UNUSABLE.fetch_add(i64::from(state.problem.is_some()) - i64::from(was_unusable), Relaxed);
        }
        state
    }
}

fn stamps(paths: &[PathBuf]) -> Stamps {
    let stamp = |file: std::fs::Metadata| (file.ino(), file.len(), file.ctime(), file.ctime_nsec());
    paths.iter().map(|path| path.metadata().ok().map(stamp)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_is_followed_and_a_bad_one_is_not() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let path = file.path().to_owned();
        std::fs::write(&file, "a").unwrap();
        let value = Reloading::new(vec![path.clone()], move || crate::file::secret("key", &path)).unwrap();
        for (written, expected) in [("bb", "bb"), ("", "bb"), ("ccc", "ccc")] {
            std::fs::write(&file, written).unwrap();
            assert_eq!(*value.current(), expected);
        }
    }
}
