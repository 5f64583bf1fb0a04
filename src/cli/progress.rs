//! The progress line on a terminal.

use std::{
    sync::mpsc::{RecvTimeoutError, channel},
    time::Duration,
};

use indicatif::{ProgressBar, ProgressStyle};
use treeseal::Progress;

const TICK: Duration = Duration::from_millis(100);

const SCANNING: &str = "{spinner} {prefix} {msg}";
const STREAMING: &str = "{spinner} {prefix} {bytes} at {bytes_per_sec}";
const MEASURED: &str = "{prefix} [{wide_bar}] {bytes} of {total_bytes} at {bytes_per_sec}, {eta} left";

/// Runs `job` while another thread draws. A job that is done within one tick draws nothing.
pub fn show<T>(verb: &str, progress: &Progress, job: impl FnOnce() -> T) -> T {
    let (running, ended) = channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let bar = ProgressBar::no_length().with_prefix(verb.to_owned());
            while ended.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
                draw(&bar, progress);
            }
            bar.finish_and_clear();
        });
        let _running = running;
        job()
    })
}

fn draw(bar: &ProgressBar, progress: &Progress) {
    let (done, total, found) = (progress.bytes_done(), progress.bytes_total(), progress.entries_found());
    let template = match (done, total) {
        (0, 0) => SCANNING,
        (_, 0) => STREAMING,
        _ => MEASURED,
    };
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style.progress_chars("=> "));
    }
    bar.set_message(if found > 0 { format!("({found} entries found)") } else { String::new() });
    bar.set_length(total.max(done));
    bar.set_position(done);
}
