//! Ctrl-C and its relatives: leave no temporary file, then end as the signal would have.

use signal_hook::{
    consts::{SIGINT, SIGTERM, SIGXFSZ},
    iterator::Signals,
    low_level::emulate_default_handler,
};

/// SIGHUP is left alone, because a handler would undo `nohup`.
pub fn install() {
    let Ok(mut signals) = Signals::new([SIGINT, SIGTERM, SIGXFSZ]) else { return };
    std::thread::spawn(move || {
        // With SIGXFSZ caught, a write beyond `ulimit -f` fails like any other and is cleaned up after.
        if let Some(signal) = signals.forever().find(|&signal| signal != SIGXFSZ) {
            treeseal::remove_temporary_files();
            let _ = emulate_default_handler(signal);
        }
    });
}
