//! Real processes side by side: on one folder, watching, and on two copies that Syncthing joins.

use std::{fs, net::TcpListener, process::Stdio};

use crate::{
    common::{Scratch, has},
    team::{Running, eventually},
};

#[test]
fn three_processes_sync_at_once() {
    let team = Scratch::team(&[]);
    team.work_at_once(8, |name| team.sync(name, ""));
    team.on("owner", "verify store").ok();
}

#[test]
fn a_watch_sends_and_receives_and_outlives_an_outage() {
    let team = Scratch::team(&[]);
    let log = |name: &str| fs::File::create(team.path(name)).unwrap();
    let mut command = team.command_of("bob", "sync bob store --watch --interval 1 --json");
    let _watch = Running(command.stdout(log("out")).stderr(log("log")).spawn().unwrap());
    let arrives =
        |path: &str, text: &str| team.sync("owner", "").code == Some(0) && team.text(&format!("owner/{path}")) == text;
    eventually("the first sync", || team.text("out").contains("\"received\":5"));
    team.write("bob/finance/new/deep", "from bob");
    eventually("sending", || arrives("finance/new/deep", "from bob"));
    team.write("owner/welcome", "from the owner");
    team.sync("owner", "").ok();
    eventually("receiving", || team.text("bob/welcome") == "from the owner");

    fs::rename(team.path("store"), team.path("away")).unwrap();
    team.write("bob/finance/budget", "made in the dark");
    eventually("a complaint", || team.text("log").contains("trying again"));
    fs::rename(team.path("away"), team.path("store")).unwrap();
    eventually("sending after the outage", || arrives("finance/budget", "made in the dark"));

    fs::rename(team.path("bob"), team.path("unplugged")).unwrap();
    eventually("a complaint", || team.text("log").contains("is no longer there"));
    fs::rename(team.path("unplugged"), team.path("bob")).unwrap();
    team.shell("rm bob/notes/* bob/welcome").ok();
    eventually("a hint", || team.text("log").contains("--allow-delete"));
    assert!(team.text("out").lines().all(|line| serde_json::from_str::<serde_json::Value>(line).is_ok()));
}

#[test]
fn a_watch_heeds_a_revocation_that_another_process_has_made() {
    let team = Scratch::team(&[]);
    let mut command = team.command_of("owner", "sync owner store --watch --interval 1");
    let _watch = Running(command.stderr(fs::File::create(team.path("log")).unwrap()).spawn().unwrap());
    eventually("the first sync", || team.text("log").contains("Ctrl-C"));
    team.run("revoke bob -k owner.keyring").ok();
    team.write("owner/finance/secret", "not for bob");
    eventually("holding back", || team.text("log").contains("finance/secret"));
    team.on("bob", "cat store finance/secret").exits(1);
}

#[test]
fn a_file_that_is_still_being_written_is_left_for_later() {
    let team = Scratch::team(&["bob"]);
    team.shell("mv bob/finance/plan bob/finance/draft; echo half >> bob/finance/draft").ok();
    let (_, mut bob) = treeseal::KeyringFile::open(team.path("keys/bob.keyring"), || unreachable!()).unwrap();
    let mut options = treeseal::SyncOptions::default();
    (options.settle, options.state_dir) = (std::time::Duration::from_secs(3600), Some(team.path("state-bob")));
    let report = treeseal::sync(team.path("bob"), team.path("store"), &mut bob, &options).unwrap();
    assert!(report.check().is_ok() && (report.sent, report.unsettled) == (0, 1), "{report:?}");
}

/// Two instances that know only each other, on loopback, with all that would reach further turned off.
struct Syncthing<'a> {
    team: &'a Scratch,
    homes: [&'static str; 2],
}

impl<'a> Syncthing<'a> {
    fn between(team: &'a Scratch, folders: [&str; 2]) -> Self {
        let homes = ["syncthing-1", "syncthing-2"];
        let ids = homes.map(|home| {
            team.shell(&format!("syncthing generate --home={home} --no-default-folder --skip-port-probing")).ok();
            team.shell(&format!("syncthing serve --home={home} --device-id")).ok().text().trim().to_owned()
        });
        let ports =
            [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap()).map(|free| free.local_addr().unwrap().port());
        let device =
            |at: usize| format!("<device id='{}'><address>tcp://127.0.0.1:{}</address></device>", ids[at], ports[at]);
        for at in 0..2 {
            fs::create_dir_all(team.path(folders[at]).join(".stfolder")).unwrap();
            let config = format!(
                "<configuration version='35'>
                   <folder id='store' path='{path}' rescanIntervalS='1' fsWatcherEnabled='false'>
                     <device id='{}'/><device id='{}'/><maxConflicts>10</maxConflicts><minDiskFree unit='%'>0</minDiskFree>
                     <pullerPauseS>1</pullerPauseS>
                   </folder>
                   {}{}
                   <gui enabled='false'/>
                   <options>
                     <listenAddress>tcp://127.0.0.1:{port}</listenAddress>
                     <globalAnnounceEnabled>false</globalAnnounceEnabled><localAnnounceEnabled>false</localAnnounceEnabled>
                     <relaysEnabled>false</relaysEnabled><natEnabled>false</natEnabled><stunKeepaliveStartS>0</stunKeepaliveStartS>
                     <autoUpgradeIntervalH>0</autoUpgradeIntervalH><urAccepted>-1</urAccepted>
                     <crashReportingEnabled>false</crashReportingEnabled><startBrowser>false</startBrowser>
                     <reconnectionIntervalS>1</reconnectionIntervalS><minHomeDiskFree unit='%'>0</minHomeDiskFree>
                     <setLowPriority>false</setLowPriority>
                   </options>
                 </configuration>",
                ids[0],
                ids[1],
                device(0),
                device(1),
                path = team.path(folders[at]).display(),
                port = ports[at],
            );
            team.write(format!("{}/config.xml", homes[at]), config);
        }
        Self { team, homes }
    }

    fn start(&self) -> [Running; 2] {
        self.homes.map(|home| {
            let mut command = self.team.program("syncthing");
            command.args(["serve", "--no-browser", "--no-restart", "--no-upgrade", &format!("--home={home}")]);
            // Without its monitor it is one process, which the test can end.
            command.env("STMONITORED", "yes").env("STNOUPGRADE", "1");
            Running(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap())
        })
    }
}

#[test]
fn two_copies_that_syncthing_joins_keep_the_edits_made_apart() {
    if !has("syncthing") {
        return;
    }
    let team = Scratch::team(&[]);
    let syncthing = Syncthing::between(&team, ["store", "copy"]);
    let sync = |name: &str| team.on(name, &format!("sync {name} {}", if name == "bob" { "copy" } else { "store" }));
    let have_arrived = || team.shell("diff -r -x .stfolder -x '.syncthing.*' store copy").code == Some(0);
    let running = syncthing.start();
    eventually("the first copy", have_arrived);
    drop(running);
    sync("bob").ok();

    team.shell("cd owner; echo 1 > finance/budget; echo 2 > board/minutes; rm notes/monday; echo 3 > finance/a").ok();
    team.shell("cd bob; echo 4 > finance/budget; echo 5 > notes/monday; rm notes/tuesday; echo 6 > finance/b").ok();
    sync("owner").ok();
    sync("bob").ok();
    let _running = syncthing.start();
    let has_copies = || team.shell("ls store/head?* || ls copy/head?*").code == Some(0);
    eventually("a conflicted copy of the head", has_copies);
    // Nobody waits for the client, so these also meet stores that have arrived in part.
    eventually("agreement", || {
        let ran = ["owner", "bob"].map(sync);
        ran.iter().for_each(|ran| eprint!("{}", ran.stderr));
        let codes = ran.map(|ran| ran.code);
        codes == [Some(0); 2] && have_arrived() && !has_copies() && team.texts("bob").len() == 7
    });
    let heads = (team.read("store/head"), team.read("copy/head"));
    sync("owner").ok();
    sync("bob").ok();
    assert!((team.read("store/head"), team.read("copy/head")) == heads);
    let (mut all, bobs) = (team.texts("owner"), team.texts("bob"));
    let mut edits: Vec<_> = all.values().filter(|text| text.len() == 2).map(|text| text.trim()).collect();
    edits.sort();
    assert_eq!(edits, ["1", "2", "3", "4", "5", "6"]);
    all.retain(|path, _| !path.starts_with("board") && !path.starts_with("engineering"));
    assert_eq!(all, bobs);
    team.on("owner", "verify copy").ok();
}
