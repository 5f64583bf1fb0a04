//! `mount`.

use std::path::PathBuf;

use clap::Args;
use treeseal::Result;

use super::{reading::ReadArgs, ui::Ui};

/// Show what your keyring reaches of a store as a read-only folder, until Ctrl-C
#[derive(Args)]
#[command(after_help = "Example:\n  mkdir view\n  treeseal mount sealed view -k bob.keyring")]
pub struct Mount {
    /// A folder, s3://bucket/prefix or https:// address
    store: PathBuf,
    /// An empty folder
    dir: PathBuf,
    #[command(flatten)]
    read: ReadArgs,
}

impl Mount {
    #[cfg(all(feature = "mount", unix))]
    pub fn run(&self, ui: &Ui) -> Result<()> {
        use std::{sync::Arc, thread};

        use super::{interrupt, reading::conclude, ui::say};

        let (store, _) = self.read.open(&self.store, ui)?;
        // Before the mount is there, so that no signal can leave it behind.
        let interrupted = interrupt::catch_next();
        let mount = store.mount(&self.dir, |problem| {
            say(format_args!("error: {}", problem.error));
            // The summary, which has the hint elsewhere, may be days away.
            problem.error.hint().inspect(|hint| say(format_args!("hint: {hint}")));
        });
        ui.warnings(&store.warnings());
        let (mount, dir) = (Arc::new(mount?), treeseal::display_path(&self.dir));
        self.read.note_origin(&store, "are not shown", ui);
        ui.note(format_args!("mounted on {dir}; press Ctrl-C to unmount"));
        // Now and not at the end, so that a script can wait for it.
        conclude(&store, &serde_json::json!({ "mounted_on": dir }), Ok(()), ui)?;
        let to_unmount = Arc::clone(&mount);
        // If unmounting fails, `wait` says so.
        thread::Builder::new().spawn(move || interrupted.recv().map(|()| to_unmount.unmount()))?;
        mount.wait().inspect(|()| ui.note(format_args!("unmounted {dir}")))
    }

    #[cfg(not(all(feature = "mount", unix)))]
    pub fn run(&self, _: &Ui) -> Result<()> {
        if cfg!(windows) {
            return Err(super::usage(
                "there is no `mount` on Windows",
                "use `treeseal sync`, or `ls`, `cat` and `open`",
            ));
        }
        Err(super::usage(
            "this treeseal was built without the feature `mount`",
            "install it again with that feature, or use `treeseal ls`, `cat` and `open`",
        ))
    }
}
