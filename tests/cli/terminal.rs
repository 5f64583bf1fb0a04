//! What happens on a real pseudo-terminal.

use std::{
    fs::File,
    io::{Read, Write},
    process::Child,
    sync::mpsc::{Receiver, channel},
    time::Duration,
};

use rustix::{
    fs::{Mode, OFlags},
    pty::{self, OpenptFlags},
    termios::{self, LocalModes, Winsize},
};

use crate::common::{Scratch, noise};

/// A script that runs with a terminal of its own.
pub struct Session {
    child: Child,
    keyboard: File,
    output: Receiver<Vec<u8>>,
    screen: String,
}

impl Session {
    pub fn start(scratch: &Scratch, script: &str) -> Self {
        let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        pty::grantpt(&master).and_then(|()| pty::unlockpt(&master)).unwrap();
        termios::tcsetwinsize(&master, Winsize { ws_row: 24, ws_col: 100, ws_xpixel: 0, ws_ypixel: 0 }).unwrap();
        let name = pty::ptsname(&master, Vec::new()).unwrap();
        let end = || rustix::fs::open(&name, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty()).unwrap();
        let mut command = scratch.program("setsid");
        command.args(["--ctty", "--wait", "bash", "-ec", script]).env("TERM", "xterm");
        let child = command.stdin(end()).stdout(end()).stderr(end()).spawn().unwrap();
        let (keyboard, (sender, output)) = (File::from(master), channel());
        let mut screen = keyboard.try_clone().unwrap();
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(len @ 1..) = screen.read(&mut buffer) {
                let _ = sender.send(buffer[..len].to_vec());
            }
        });
        Self { child, keyboard, output, screen: String::new() }
    }

    fn read_more(&mut self) -> bool {
        self.output
            .recv_timeout(Duration::from_secs(120))
            .map(|bytes| self.screen += &String::from_utf8_lossy(&bytes))
            .is_ok()
    }

    fn is_echoing(&self) -> bool {
        termios::tcgetattr(&self.keyboard).unwrap().local_modes.contains(LocalModes::ECHO)
    }

    fn wait_for(&mut self, prompt: &str) {
        while !self.screen.contains(prompt) {
            assert!(self.read_more(), "no \"{prompt}\" in: {}", self.screen);
        }
        self.screen = self.screen.replacen(prompt, "", 1);
    }

    /// Types once `prompt` has appeared.
    pub fn reply(&mut self, prompt: &str, keys: &str) {
        self.wait_for(prompt);
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    /// Types once `prompt` has appeared and the echo is off.
    pub fn answer(&mut self, prompt: &str, keys: &str) {
        self.wait_for(prompt);
        for _ in (0..10_000).take_while(|_| self.is_echoing()) {
            std::thread::sleep(Duration::from_millis(1));
        }
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    pub fn ends(&mut self, code: Option<i32>) -> &str {
        while self.read_more() {}
        let _ = self.child.kill();
        assert_eq!(self.child.wait().unwrap().code(), code, "{}", self.screen);
        &self.screen
    }
}

#[test]
fn init_offers_a_passphrase_and_later_commands_ask_for_it_without_echo() {
    let scratch = Scratch::new();
    let mut session = Session::start(&scratch, "treeseal init; echo text | treeseal seal - sealed");
    session.answer("New passphrase for the owner's keyring", "sésame\n");
    session.answer("Repeat it", "sésame\n");
    session.answer("Passphrase for", "sésame\n");
    assert!(!session.ends(Some(0)).contains("sésame"));
    assert_eq!(scratch.shell("TREESEAL_PASSPHRASE=sésame treeseal open sealed -").ok().text(), "text\n");

    let mut session = Session::start(&scratch, "treeseal verify sealed");
    session.answer("Passphrase for", "sesame\n");
    assert!(session.ends(Some(3)).contains("the passphrase is wrong"));
    let mut session = Session::start(&scratch, "exec treeseal verify sealed");
    session.answer("Passphrase for", "\x03");
    session.ends(None);
    assert!(session.is_echoing(), "Ctrl-C at the prompt must leave the terminal as it was");
}

#[test]
fn issue_offers_a_passphrase_that_may_be_declined_and_must_be_repeated() {
    let scratch = Scratch::company();
    let mut session = Session::start(&scratch, "treeseal issue bob; treeseal issue dave");
    session.answer("New passphrase for the keyring of bob", "\n");
    session.answer("New passphrase for the keyring of dave", "one\n");
    session.answer("Repeat it", "two\n");
    assert!(session.ends(Some(2)).contains("differ"));
    assert_eq!(scratch.run("inspect bob.keyring --json").ok().json()["protected"], false);
    assert!(!scratch.exists("dave.keyring"));
}

#[test]
fn sealed_bytes_are_not_written_to_a_terminal() {
    let scratch = Scratch::company();
    for dest in ["-", "/dev/tty"] {
        let screen = Session::start(&scratch, &format!("treeseal seal src/welcome {dest}")).ends(Some(2)).to_owned();
        assert!(screen.contains("hint: name a file") && !screen.contains("TREESEAL"));
    }
}

#[test]
fn progress_shows_rate_and_time_left() {
    let scratch = Scratch::company();
    scratch.write("large", noise(1, 4 << 20));
    // The reader holds the seal up for longer than the progress line waits to appear.
    let screen = Session::start(&scratch, "treeseal seal large - | (head -c 2000000; sleep 1; cat) > /dev/null")
        .ends(Some(0))
        .to_owned();
    assert!(["sealing [", "of 4.00 MiB at", "/s,", " left"].iter().all(|part| screen.contains(part)), "{screen}");
}
