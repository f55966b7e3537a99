//! Noticing that a task has panicked. Without it, the process would stay ready and never do that work again.

use tokio::sync::SetOnce;
use tokio::task::JoinHandle;

static FIRST_DEATH: SetOnce<Died> = SetOnce::const_new();

/// A task has panicked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the background task {0:?} has panicked, and the process cannot go on without it")]
pub struct Died(&'static str);

/// Reports a panic that unwinds past it.
struct Guard(&'static str);

/// Starts a task whose panic ends the process. It may return, and its handle may be dropped.
pub fn spawn<T: Send + 'static>(
    name: &'static str,
    task: impl Future<Output = T> + Send + 'static,
) -> JoinHandle<T> {
    tokio::spawn(async move {
        let _guard = Guard(name);
        task.await
    })
}

/// Likewise, for a task that blocks.
pub fn spawn_thread(name: &'static str, task: impl FnOnce() + Send + 'static) {
    std::thread::spawn(move || {
        let _guard = Guard(name);
        task();
    });
}

/// Waits until any task has panicked. A program runs beside this, and ends when it returns.
pub async fn first_death() -> Died {
    *FIRST_DEATH.wait().await
}

impl Drop for Guard {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let _ = FIRST_DEATH.set(Died(self.0));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_task_that_panics_has_died_and_one_that_returns_or_is_cancelled_has_not() {
        spawn("returning", async {}).await.unwrap();
        let cancelled = spawn("cancelled", std::future::pending::<()>());
        tokio::task::yield_now().await;
        cancelled.abort();
        assert!(cancelled.await.unwrap_err().is_cancelled());

        spawn("panicking", async { panic!("as intended") });
        assert_eq!(first_death().await, Died("panicking"));
    }
}
