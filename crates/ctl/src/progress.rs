//! A progress bar on standard error. It shows only on a terminal, and only once the work has taken a while.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

pub(crate) const PATIENCE: Duration = Duration::from_millis(300);

pub(crate) struct Progress {
    bar: ProgressBar,
    hidden_until: Option<Instant>,
}

impl Progress {
    pub(crate) fn new(activity: &'static str) -> Self {
        let style = ProgressStyle::with_template("{msg} [{wide_bar}] {percent}% {elapsed}").expect("a valid template");
        let bar = ProgressBar::hidden().with_style(style.progress_chars("=> ")).with_message(activity);
        Self { bar, hidden_until: Some(Instant::now() + PATIENCE) }
    }

    pub(crate) fn set(&mut self, done: usize, total: usize) {
        self.bar.set_length(total as u64);
        self.bar.set_position(done as u64);
        if self.hidden_until.take_if(|until| Instant::now() > *until).is_some() {
            self.reveal();
        }
    }

    /// Shows at once that the work goes on, with no measure of how far it is.
    pub(crate) fn wait(&self, activity: &'static str) {
        self.bar.set_style(ProgressStyle::with_template("{msg} {elapsed}").expect("a valid template"));
        self.bar.set_message(activity);
        self.reveal();
    }

    fn reveal(&self) {
        self.bar.set_draw_target(ProgressDrawTarget::stderr());
        self.bar.enable_steady_tick(Duration::from_millis(200));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
