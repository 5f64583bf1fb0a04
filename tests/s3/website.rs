//! Read-only stores at a web address.

use std::{
    io::{BufRead, BufReader, Write},
    net::{TcpListener, TcpStream},
    process::{Command, Stdio},
    sync::{Arc, Mutex},
    thread,
};

use crate::{
    LARGE,
    common::{Ran, Scratch, has, noise},
    team::{Running, eventually},
};

/// rclone's plain web server on the scratch folder, and its address. `flags` are for TLS.
fn serve(scratch: &Scratch, flags: &str) -> (Running, String) {
    // Older versions do not tell which port they were given.
    let socket = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let mut rclone = scratch.program("rclone");
    rclone.args(format!("serve http . --addr {socket} --dir-cache-time 0 {flags}").split_whitespace());
    let running = Running(rclone.stderr(Stdio::null()).spawn().unwrap());
    eventually("rclone serves", || TcpStream::connect(socket).is_ok());
    (running, format!("{}://{socket}/", if flags.is_empty() { "http" } else { "https" }))
}

/// The same over TLS, with a new `cert.pem` that has the basic `constraints`.
fn serve_tls(scratch: &Scratch, constraints: &str) -> (Running, String) {
    let certify = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout key.pem \
                   -addext subjectAltName=IP:127.0.0.1 -out cert.pem";
    scratch.shell(&format!("{certify} -addext basicConstraints={constraints}")).ok();
    serve(scratch, "--cert cert.pem --key key.pem")
}

/// A server that gives every request the same `answer`, and the requests that it gets.
fn answering(answer: String) -> (String, Arc<Mutex<Vec<String>>>) {
    let (listener, requests) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Mutex<Vec<String>>>::default());
    let (address, noted) = (format!("http://{}/store", listener.local_addr().unwrap()), Arc::clone(&requests));
    thread::spawn(move || {
        for mut stream in listener.incoming().map(Result::unwrap) {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
            noted.lock().unwrap().push(lines.collect::<Vec<_>>().join("\n"));
            let _ = write!(stream, "HTTP/1.1 {answer}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n");
        }
    });
    (address, requests)
}

#[test]
fn every_reading_command_works_over_tls_and_no_writing_one_does() {
    if !has("rclone") || !has("openssl") {
        return;
    }
    let scratch = Scratch::company();
    scratch.write("src/large", noise(1, LARGE));
    scratch.run("seal src store --keep forever").ok();
    scratch.write("src/new", "new");
    scratch.run("seal src store").ok();
    let (_server, address) = serve_tls(&scratch, "CA:FALSE");
    let command =
        |arguments: &str| -> Command { scratch.command(&arguments.replace("URL", &format!("{address}store"))) };
    let run = |arguments: &str| Ran::of(command(arguments).env("SSL_CERT_FILE", "cert.pem"));

    Ran::of(&mut command("ls URL")).says("SSL_CERT_FILE");
    run("open URL out").ok();
    scratch.assert_same("src", "out");
    run("sync copy URL/").ok();
    assert_eq!(scratch.read("copy/new"), b"new");
    assert_eq!(
        run("cat URL large --offset 5000000 --length 9").ok().stdout,
        scratch.read("src/large")[5_000_000..][..9]
    );
    assert_eq!(run("diff URL 1 --json").ok().json()["added"][0], "new");
    assert_eq!(run("inspect URL --json").ok().json()["serial"], 2);
    run("verify URL").ok().says("were not looked for");
    run("ls URL-not").exits(1).says("there is no store there");

    let before = scratch.tree("store");
    for writing in ["seal src URL", "rekey URL", "erase URL new", "sync src URL --share"] {
        run(writing).exits(2).says("can only be read");
    }
    run("salvage URL rescued").says("cannot be listed");
    assert!(scratch.tree("store") == before);

    let largest = scratch.tree("store").into_iter().max_by_key(|(_, described)| described.size).unwrap().0;
    std::fs::remove_file(scratch.path("store").join(largest)).unwrap();
    run("open URL rest").exits(4).says("is missing");
    assert!(scratch.exists("rest/new") && !scratch.exists("rest/large"));
}

#[test]
fn a_certificate_that_is_marked_as_an_authority_is_refused_in_plain_words() {
    if !has("rclone") || !has("openssl") {
        return;
    }
    let scratch = Scratch::sealed();
    let (_server, address) = serve_tls(&scratch, "CA:TRUE");
    let mut listing = scratch.command(&format!("ls {address}store"));
    Ran::of(listing.env("SSL_CERT_FILE", "cert.pem")).exits(1).says("basicConstraints=CA:FALSE");
}

#[test]
fn a_shared_store_is_received_and_what_cannot_be_sent_stays() {
    if !has("rclone") {
        return;
    }
    let scratch = Scratch::company();
    scratch.run("sync src store --share").ok();
    let (_server, address) = serve(&scratch, "");
    let sync = || scratch.run_as("bob", &format!("sync bobs {address}store"));
    sync().ok();
    scratch.write("bobs/finance/mine", "bob's");
    scratch.write("src/finance/news", "the owner's");
    scratch.run("sync src store").ok();
    sync().exits(1).says("can only be read");
    assert_eq!(scratch.read("bobs/finance/mine"), b"bob's");
    assert_eq!(scratch.read("bobs/finance/news"), b"the owner's");
}

#[test]
fn no_credentials_are_sent_and_no_redirect_is_followed() {
    let scratch = Scratch::company();
    let (elsewhere, followed) = answering("404 Not Found".to_owned());
    let (address, requests) = answering(format!("302 Found\r\nLocation: {elsewhere}/head"));
    let mut ls = scratch.command(&format!("ls {address}"));
    ls.envs([("AWS_ACCESS_KEY_ID", "hush"), ("AWS_SECRET_ACCESS_KEY", "hush"), ("AWS_ENDPOINT_URL", &elsewhere)]);
    Ran::of(&mut ls).exits(1).says("follows no redirect");
    let [request] = &requests.lock().unwrap().clone()[..] else { panic!("not one request") };
    assert!(request.starts_with("GET /store/head ") && request.contains("no-cache") && !request.contains("hush"));

    for secret in [elsewhere.replace("//", "//bob:hush@"), format!("{elsewhere}?token=hush")] {
        let ran = scratch.run(&format!("ls {secret}")).exits(2).says("not the web address of a store");
        assert!(!ran.stderr.contains("hush"));
    }
    for command in ["refresh URL", "seal src/welcome URL", "open URL out", "inspect URL", "sync copy URL", "rekey URL"]
    {
        for secret in [elsewhere.replace("//", "//bob:hu/sh@"), elsewhere.replace("http://", "HTTP://bob:sh@")] {
            let ran = scratch.run(&command.replace("URL", &secret));
            assert!(ran.code != Some(0) && !ran.stderr.contains("sh@"), "{command}: {}", ran.stderr);
        }
    }
    assert!(followed.lock().unwrap().is_empty());
    scratch.run(&format!("ls {}", answering("401 No".to_owned()).0)).exits(1).says("without signing in");
}
