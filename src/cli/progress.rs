//! A progress bar on standard error, where that is a terminal.

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::tell;

const WIDTH: usize = 30;
const INTERVAL: Duration = Duration::from_millis(100);

/// The bar goes away when this is dropped.
pub(super) struct Progress {
    triples: Arc<AtomicUsize>,
    started: Instant,
    is_shown: bool,
}

impl Progress {
    /// There is no bar if it would be mixed with the output.
    pub fn start(to_stdout: bool) -> Progress {
        let is_shown = io::stderr().is_terminal() && !(to_stdout && io::stdout().is_terminal());
        Progress { triples: Arc::default(), started: Instant::now(), is_shown }
    }

    /// It takes a number of new triples, and the share of the work that is done.
    pub fn reporter(&self) -> impl FnMut(usize, f64) + Send + use<> {
        let (triples, is_shown, mut drawn) = (self.triples.clone(), self.is_shown, self.started);
        move |more, share| {
            let count = triples.fetch_add(more, Ordering::Relaxed) + more;
            if is_shown && drawn.elapsed() >= INTERVAL {
                drawn = Instant::now();
                let bar = "=".repeat((share * WIDTH as f64) as usize);
                let _ = write!(io::stderr(), "\r[{bar:WIDTH$}] {count} triples");
            }
        }
    }

    pub fn finish(self, path: &Path) {
        let (count, time) = (self.triples.load(Ordering::Relaxed), self.started.elapsed());
        drop(self);
        let plural = if count == 1 { "" } else { "s" };
        tell(&format!("Wrote {count} triple{plural} to `{}` in {time:.1?}.", path.display()));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.is_shown {
            let _ = write!(io::stderr(), "\r{:1$}\r", "", WIDTH + 25);
        }
    }
}
