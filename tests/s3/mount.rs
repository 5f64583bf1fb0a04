//! A mount of a store on the server.

use std::fs;

use rustix::process::Signal;

use crate::{
    LARGE, Remote,
    common::noise,
    mounted::{Mounted, has_fuse},
    server::Fault,
};

#[test]
fn a_mount_fetches_on_demand_and_outlasts_an_outage() {
    if !has_fuse() {
        return;
    }
    let remote = Remote::new();
    remote.write("src/large", noise(1, LARGE));
    remote.run("seal src STORE").ok();
    let mut command = remote.command("mount STORE view");
    command.env("AWS_MAX_ATTEMPTS", "1");
    let mounted = Mounted::start(&remote, command);
    remote.server.requests();
    remote.shell("ls -lR view").ok();
    assert!(remote.server.requests().is_empty());
    remote.shell("cmp -n 100 src/large view/large").ok();
    let asked: u64 =
        remote.server.requests().iter().filter_map(|seen| seen.range).map(|(first, last)| last - first).sum();
    assert!(asked < 2 << 20, "{asked}");

    remote.server.sabotage(|_| Some(Fault::Cut));
    for path in ["view/large", "view/welcome"] {
        assert_eq!(fs::read(remote.path(path)).unwrap_err().raw_os_error(), Some(5));
    }
    remote.server.behave();
    remote.assert_same("src", "view");
    mounted.signal(Signal::INT).exits(1).says("the connection to the server failed");
}
