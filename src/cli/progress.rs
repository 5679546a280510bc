//! Shows on standard error how far long work has come.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

const PATIENCE: Duration = Duration::from_secs(1);
/// A log keeps every line, so it gets few.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

pub(super) struct Progress {
    due: Instant,
    /// Whether a terminal shows a line that must be cleared.
    is_shown: bool,
}

impl Progress {
    pub fn new() -> Self {
        Self { due: Instant::now() + if io::stderr().is_terminal() { PATIENCE } else { LOG_INTERVAL }, is_shown: false }
    }

    pub fn show(&mut self, done: usize, total: usize) {
        if Instant::now() < self.due {
            return;
        }
        self.is_shown = io::stderr().is_terminal();
        self.due = Instant::now() + if self.is_shown { Duration::ZERO } else { LOG_INTERVAL };
        let _ = write!(io::stderr(), "counting rows: {done} of {total}{}", if self.is_shown { '\r' } else { '\n' });
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.is_shown {
            let _ = write!(io::stderr(), "\x1b[K");
        }
    }
}
