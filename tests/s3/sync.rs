//! A shared store in a bucket.

use std::fs;

use crate::{
    Remote, STORE,
    common::{Ran, Scratch},
    server::{Server, error},
    team::{Running, eventually},
};

impl Remote {
    fn team() -> Self {
        let scratch = Scratch::team_without_store();
        fs::create_dir_all(scratch.path("server/bucket")).unwrap();
        let remote = Self { server: Server::start(&scratch.path("server")), scratch };
        remote.sync("owner", "--share").ok();
        remote
    }

    fn sync(&self, name: &str, flags: &str) -> Ran {
        Ran::of(&mut self.point(self.command_of(name, &format!("sync {name} {STORE} {flags}"))))
    }
}

#[test]
fn three_processes_sync_at_once() {
    let remote = Remote::team();
    remote.work_at_once(5, |name| remote.sync(name, ""));
    remote.run("verify STORE").ok();
}

#[test]
fn a_sync_with_nothing_to_do_takes_two_requests() {
    let remote = Remote::team();
    remote.sync("bob", "").ok();
    for name in ["owner", "bob"] {
        remote.server.requests();
        remote.sync(name, "").ok();
        assert_eq!(remote.server.requests().len(), 2);
    }
}

#[test]
fn a_watch_outlives_an_outage_of_the_server() {
    let remote = Remote::team();
    let mut command = remote.point(remote.command_of("bob", &format!("sync bob {STORE} --watch --interval 1")));
    let _watch = Running(command.stderr(fs::File::create(remote.path("log")).unwrap()).spawn().unwrap());
    eventually("the first sync", || remote.text("log").contains("watching"));
    remote.server.sabotage(|_| Some(error(403, "AccessDenied")));
    remote.write("bob/finance/budget", "made in the dark");
    eventually("a complaint", || remote.text("log").contains("trying again"));
    remote.server.behave();
    eventually("the edit", || {
        remote.sync("owner", "").code == Some(0) && remote.text("owner/finance/budget") == "made in the dark"
    });
}
