use std::fmt::Debug;
use std::time::{Duration, Instant};

/// How long anything is waited for. Only a failing test pays it, so it allows for a heavily loaded machine.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits until the condition holds.
#[track_caller]
pub fn wait_for(what: &str, mut condition: impl FnMut() -> bool) {
    wait_some(what, || condition().then_some(()));
}

/// Waits until there is a value.
#[track_caller]
pub fn wait_some<T>(what: &str, attempt: impl FnMut() -> Option<T>) -> T {
    let Some(value) = retry(attempt) else { panic!("waited {PATIENCE:?} in vain for {what}") };
    value
}

/// Waits until a value is as wanted, and on failure shows what it was last.
#[track_caller]
pub fn wait_eq<T: PartialEq<U> + Debug, U: Debug>(what: &str, mut read: impl FnMut() -> T, wanted: U) {
    if retry(|| (read() == wanted).then_some(())).is_none() {
        assert_eq!(read(), wanted, "waited {PATIENCE:?} in vain for {what}");
    }
}

fn retry<T>(mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    let began = Instant::now();
    loop {
        let late = began.elapsed() > PATIENCE;
        let value = attempt();
        if value.is_some() || late {
            return value;
        }
        std::thread::sleep((began.elapsed() / 8).clamp(Duration::from_millis(1), Duration::from_millis(200)));
    }
}
