//! Draws a progress bar on standard error, where that is a terminal.

use std::io::{self, IsTerminal};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use indicatif::{ProgressBar, ProgressStyle};

use super::tell;

const STEPS: u64 = 1000;

/// The bar goes away when this is dropped.
pub(super) struct Progress {
    bar: ProgressBar,
    triples: Arc<AtomicUsize>,
}

impl Progress {
    /// There is no bar if it would be mixed with the output.
    pub fn start(to_stdout: bool) -> Progress {
        let is_mixed = to_stdout && io::stdout().is_terminal();
        let bar = if is_mixed { ProgressBar::hidden() } else { ProgressBar::new(STEPS) };
        let style = ProgressStyle::with_template("[{bar:30}] {msg} triples");
        let style = style.expect("the template is valid").progress_chars("= ");
        Progress { bar: bar.with_style(style), triples: Arc::default() }
    }

    /// Gives a function that takes a number of new triples, and the share of the work that is done.
    pub fn reporter(&self) -> impl FnMut(usize, f64) + Send + use<> {
        let (bar, triples) = (self.bar.clone(), self.triples.clone());
        move |more, share| {
            bar.set_message((triples.fetch_add(more, Ordering::Relaxed) + more).to_string());
            bar.set_position((share * STEPS as f64) as u64);
        }
    }

    pub fn finish(self, path: &Path) {
        let (count, time) = (self.triples.load(Ordering::Relaxed), self.bar.elapsed());
        drop(self);
        let plural = if count == 1 { "" } else { "s" };
        tell(&format!("Wrote {count} triple{plural} to `{}` in {time:.1?}.", path.display()));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
