//! The commands against moto and `rclone serve s3`, on loopback. `.ci/install-s3-servers` installs both.

use std::{
    env,
    fs::{self, File},
    io::{Read, Write},
    net::{Ipv4Addr, TcpStream},
    process::{Child, Command},
    thread,
    time::{Duration, Instant},
};

use crate::{
    LARGE, STORE,
    common::{CHUNK, Ran, Scratch, noise},
    server::{KEY_ID, SECRET},
};

/// Python needs a while to load moto on a busy machine.
const START_UP: Duration = Duration::from_secs(120);

/// A server in a process of its own, and a company's scratch folder whose commands use it.
struct Real {
    process: Child,
    port: u16,
    scratch: Scratch,
}

impl Real {
    fn moto() -> Option<Self> {
        Self::start("TREESEAL_TEST_MOTO", |command| {
            command.args(["--host", "127.0.0.1", "--port", "0"]);
            // Its AWS library must not go looking for a metadata service.
            command.env("AWS_EC2_METADATA_DISABLED", "true");
        })
    }

    fn rclone() -> Option<Self> {
        Self::start("TREESEAL_TEST_RCLONE_S3", |command| {
            command.args([
                "serve",
                "s3",
                "server",
                "--addr",
                "127.0.0.1:0",
                "--auth-key",
                &format!("{KEY_ID},{SECRET}"),
            ]);
        })
    }

    /// Starts the program that `variable` names, with no environment and an empty home folder.
    fn start(variable: &str, set_up: impl FnOnce(&mut Command)) -> Option<Self> {
        let Some(program) = env::var_os(variable).filter(|program| fs::exists(program).unwrap_or(false)) else {
            eprintln!("skipped: {variable} names no program; see .ci/install-s3-servers");
            return None;
        };
        let scratch = Scratch::company();
        fs::create_dir_all(scratch.path("server/bucket")).unwrap();
        let (mut command, log) = (scratch.program(program), File::create(scratch.path("log")).unwrap());
        set_up(command.stdout(log.try_clone().unwrap()).stderr(log));
        let mut real = Self { process: command.spawn().unwrap(), port: 0, scratch };
        real.port = real.announced_port();
        Some(real)
    }

    fn announced_port(&mut self) -> u16 {
        let start = Instant::now();
        loop {
            let log = String::from_utf8_lossy(&self.scratch.read("log")).into_owned();
            let address = log.split_once("http://127.0.0.1:");
            if let Some((port, _)) = address.and_then(|(_, rest)| rest.split_once(|next: char| !next.is_ascii_digit()))
            {
                return port.parse().unwrap();
            }
            assert!(
                self.process.try_wait().unwrap().is_none() && start.elapsed() < START_UP,
                "it did not start: {log}"
            );
            thread::sleep(Duration::from_millis(50));
        }
    }

    fn run(&self, arguments: &str) -> Ran {
        let mut command = self.scratch.command(&arguments.replace("STORE", STORE));
        command.env("AWS_ENDPOINT_URL", format!("http://127.0.0.1:{}", self.port)).env("AWS_MAX_ATTEMPTS", "3");
        Ran::of(command.env("AWS_ACCESS_KEY_ID", KEY_ID).env("AWS_SECRET_ACCESS_KEY", SECRET))
    }

    /// Sets something up in moto, which checks no signature, and returns the answer.
    fn ask(&self, request: &str, headers: &[&str], body: &str) -> String {
        let mut text =
            format!("{request} HTTP/1.0\r\nHost: 127.0.0.1:{}\r\nContent-Length: {}\r\n", self.port, body.len());
        text += &format!("Authorization: AWS4-HMAC-SHA256 Credential={KEY_ID}/20200101/us-east-1/s3/aws4_request\r\n");
        headers.iter().for_each(|header| text += &format!("{header}\r\n"));
        let (mut stream, mut answer) = (TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).unwrap(), String::new());
        stream.write_all(format!("{text}\r\n{body}").as_bytes()).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        assert!(matches!(answer.split(' ').nth(1), Some("200" | "202")), "{answer}");
        answer
    }

    #[track_caller]
    fn assert_sound(&self) {
        let _ = fs::remove_dir_all(self.scratch.path("out"));
        self.run("open STORE out").ok();
        self.scratch.assert_same("src", "out");
        let report = self.run("verify STORE --json").ok().json();
        assert_eq!((&report["unchecked_objects"], &report["foreign"]), (&0.into(), &serde_json::json!([])));
    }

    fn every_command_works(&self) {
        let (scratch, large) = (&self.scratch, noise(1, LARGE));
        scratch.write("src/finance/large", &large);
        for len in [0, 1, CHUNK, CHUNK + 1] {
            scratch.write(format!("src/finance/{len}"), noise(2, len));
        }
        self.run("ls STORE").exits(1).says("there is no store there");
        self.run("seal src STORE").ok();
        self.assert_sound();
        assert!(self.run("ls STORE -k keys/bob.keyring").ok().text().contains("finance/budget"));
        assert!(self.run("inspect STORE").ok().text().contains("finance"));
        let range = self.run("cat STORE finance/large --offset 5000000 --length 100").ok().stdout;
        assert_eq!(range, large[5_000_000..][..100]);

        scratch.shell("echo more >> src/welcome; mv src/finance/1 src/finance/moved; rm src/finance/0").ok();
        let report = self.run("seal src STORE --json").ok().json();
        assert_eq!(["modified", "moved", "removed"].map(|count| report[count].as_u64()), [Some(1); 3]);
        let report = self.run("seal src STORE --repair --prune --json").ok().json();
        assert_eq!(["repaired", "strays", "remnant_bytes"].map(|count| report[count].as_u64()), [Some(0); 3]);

        self.run("revoke bob").ok();
        self.run("rekey STORE").ok();
        self.run("ls STORE -k keys/bob.keyring").exits(3).says("revoked");
        self.run("refresh STORE -k keys/carol.keyring").ok();
        self.assert_sound();
        self.run("salvage STORE found").ok();
        assert_eq!(scratch.files("found"), scratch.files("src"));

        self.run("seal src s3://bucket/a+b/ü%20#&").ok();
        assert_eq!(self.run("seal src s3://bucket/a+b/ü%20#& --json").ok().json()["changed"], false);
    }
}

impl Drop for Real {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
fn every_command_works_with_rclone() {
    let Some(rclone) = Real::rclone() else { return };
    rclone.every_command_works();
}

#[test]
fn every_command_works_with_moto() {
    let Some(moto) = Real::moto() else { return };
    moto.ask("PUT /bucket", &[], "");
    moto.every_command_works();

    moto.ask("PUT /bucket/store//note.txt", &[], "a note");
    moto.run("seal src STORE").ok();
    assert_eq!(moto.run("verify STORE --json").ok().json()["foreign"], serde_json::json!(["/note.txt"]));
}

#[test]
fn a_bucket_with_default_retention_works_with_moto() {
    let Some(moto) = Real::moto() else { return };
    moto.ask("PUT /bucket", &["x-amz-bucket-object-lock-enabled: true"], "");
    let rule = "<Rule><DefaultRetention><Mode>COMPLIANCE</Mode><Days>1</Days></DefaultRetention></Rule>";
    let lock = format!(
        "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled>{rule}</ObjectLockConfiguration>"
    );
    moto.ask("PUT /bucket?object-lock", &[], &lock);
    for seed in [1, 2] {
        moto.scratch.write("src/large", noise(seed, LARGE));
        moto.run("seal src STORE").ok();
        moto.assert_sound();
    }
}

#[test]
fn an_archived_object_is_reported_and_can_be_restored_with_moto() {
    let Some(moto) = Real::moto() else { return };
    moto.ask("PUT /bucket", &[], "");
    moto.scratch.write("src/film", noise(1, 2 << 20));
    moto.run("seal src STORE").ok();
    let listing = moto.ask("GET /bucket?list-type=2", &[], "");
    let text =
        |entry: &str, name| entry.split(&format!("<{name}>")).nth(1).unwrap().split('<').next().unwrap().to_owned();
    let largest = listing.split("<Contents>").skip(1).max_by_key(|entry| text(entry, "Size").parse::<u64>().unwrap());
    let path = format!("/bucket/{}", text(largest.unwrap(), "Key"));
    moto.ask(&format!("PUT {path}"), &[&format!("x-amz-copy-source: {path}"), "x-amz-storage-class: GLACIER"], "");

    moto.run("verify STORE").exits(1).says("film").says("it is archived");
    moto.scratch.write("src/welcome", "changed");
    moto.run("seal src STORE").ok();
    moto.ask(&format!("POST {path}?restore"), &[], "<RestoreRequest><Days>1</Days></RestoreRequest>");
    moto.assert_sound();
}
