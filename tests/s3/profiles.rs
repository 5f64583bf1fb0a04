//! Settings and credentials from `~/.aws`, in a scratch home folder.

use std::{sync::Mutex, thread, time::Duration};

use crate::{
    Remote,
    common::Ran,
    server::{KEY_ID, SECRET, Seen, error},
};

const CONFIG: &str = "home/.aws/config";
const CREDENTIALS: &str = "home/.aws/credentials";
const TOKEN: &str = "x-amz-security-token";

/// Writes `text`, in which `KEYS` stands for the server's keys and `URL` for its address.
fn write(remote: &Remote, path: &str, text: &str) {
    let keys = format!("aws_access_key_id = {KEY_ID}\naws_secret_access_key = {SECRET}");
    remote.write(path, text.replace("KEYS", &keys).replace("URL", &format!("http://{}", remote.server.address)));
}

/// Runs without keys in the environment. The word "hush" marks what must not be shown.
fn run(remote: &Remote, variables: &[(&str, &str)], arguments: &str) -> Ran {
    let unset = [("AWS_ACCESS_KEY_ID", ""), ("AWS_SECRET_ACCESS_KEY", "")];
    let ran = remote.run_with(&[&unset, variables].concat(), arguments);
    assert!(!ran.stderr.contains("hush") && !ran.text().contains("hush"), "{}", ran.stderr);
    ran
}

/// The region that the last request was signed for.
fn region(remote: &Remote) -> String {
    let last = remote.server.requests().pop().unwrap();
    last.header("authorization").unwrap().split('/').nth(2).unwrap().to_owned()
}

#[test]
fn a_profile_gives_keys_and_region() {
    let remote = Remote::new();
    write(&remote, CONFIG, "[default]\nregion = eu-west-1\n[profile my work]\n[profile \"my work\"]\nregion=eu-west-2");
    write(&remote, CREDENTIALS, "[default]\nKEYS\n\n[my work]\nKEYS\naws_session_token = hush==");
    run(&remote, &[], "seal src STORE").ok();
    assert_eq!(region(&remote), "eu-west-1");

    run(&remote, &[("AWS_PROFILE", "my work")], "ls STORE").ok();
    assert!(remote.server.requests().iter().all(|seen| seen.header(TOKEN) == Some("hush==")));
    run(&remote, &[("AWS_DEFAULT_PROFILE", "my work")], "ls STORE").ok();
    assert_eq!(region(&remote), "eu-west-2");
    run(&remote, &[("AWS_REGION", "eu-west-3")], "ls STORE").ok();
    assert_eq!(region(&remote), "eu-west-3");
}

#[test]
fn the_files_may_lie_elsewhere_and_be_written_on_windows() {
    let remote = Remote::sealed();
    write(&remote, CREDENTIALS, "not read");
    let config =
        "\u{feff}; mine\r\n[profile  a] # first\r\n  Region : eu-north-1 ; Stockholm\r\n  s3 =\r\n    region = no\r\n";
    write(&remote, "home/config", &format!("{config}aws_session_token = of other keys\r\n"));
    write(&remote, "keys.ini", "[a]\nKEYS # new");
    let files = [("AWS_PROFILE", "a"), ("AWS_CONFIG_FILE", "~/config"), ("AWS_SHARED_CREDENTIALS_FILE", "keys.ini")];
    run(&remote, &files, "ls STORE").ok();
    assert_eq!(region(&remote), "eu-north-1");

    write(&remote, CONFIG, "[default]\nKEYS");
    run(&remote, &[("AWS_SHARED_CREDENTIALS_FILE", "/dev/null")], "ls STORE").ok();
}

#[test]
fn a_profile_gives_the_endpoint() {
    let remote = Remote::sealed();
    // Were the endpoint overlooked, the lack of certificates would stop the run before it turned to Amazon.
    let variables = [("AWS_ENDPOINT_URL", ""), ("AWS_CA_BUNDLE", "/dev/null")];
    for settings in [
        "endpoint_url = URL",
        "endpoint_url = URL/wrong\ns3 =\n  endpoint_url = URL",
        "endpoint_url = URL/wrong\nservices = own\n[services own]\nsts =\n  endpoint_url = URL/wrong\ns3 =\n  endpoint_url = URL",
    ] {
        write(&remote, CONFIG, &format!("[default]\nKEYS\n{settings}"));
        run(&remote, &variables, "ls STORE").ok();
    }
    write(&remote, CONFIG, "[default]\nKEYS\nendpoint_url = URL/wrong");
    run(&remote, &[], "ls STORE").ok();
    for (settings, message) in [
        ("endpoint_url = hush.example", "endpoint_url in the profile \"default\" is not a server's address"),
        ("services = absent", "services section"),
    ] {
        write(&remote, CONFIG, &format!("[default]\nKEYS\n{settings}"));
        run(&remote, &variables, "ls STORE").exits(2).says(message);
    }
    write(
        &remote,
        CONFIG,
        &format!("[default]\nKEYS\nendpoint_url = https://{}\nca_bundle = ~/ca.pem", remote.server.address),
    );
    run(&remote, &variables[..1], "ls STORE").exits(2).says("home/ca.pem");
}

#[test]
fn keys_in_the_environment_win_and_heed_only_a_chosen_profile() {
    let remote = Remote::sealed();
    write(&remote, CONFIG, "[default]\nregion = eu-west-1\n[profile sso]\nregion = eu-west-2\nsso_session = company");
    for (profile, expected) in [("", "us-east-1"), ("absent", "us-east-1"), ("sso", "eu-west-2")] {
        remote.run_with(&[("AWS_PROFILE", profile)], "ls STORE").ok();
        assert_eq!(region(&remote), expected);
    }
}

#[test]
fn a_profile_that_cannot_be_used_is_explained_before_any_request() {
    let remote = Remote::new();
    let way_forward = "credential_process = aws configure export-credentials --profile p --format process";
    for (config, message, hint) in [
        ("[profile p]\nsso_session = company", "through SSO", way_forward),
        ("[profile p]\nsso_start_url = URL", "through SSO", way_forward),
        ("[profile p]\nrole_arn = arn\nsource_profile = p\nKEYS", "assumes a role", way_forward),
        ("[profile p]\nrole_arn = arn\ncredential_process = true", "assumes a role", way_forward),
        ("[p]\nKEYS", "\"p\" is not in", "[profile NAME]"),
        ("[profile p]\nregion = eu-west-1", "no S3 credentials", "AWS_ACCESS_KEY_ID"),
        ("[profile p]\naws_access_key_id = hush", "lacks aws_secret_access_key", "add it"),
        ("[profile p]\nKEYS\naws_session_token = hush hush", "holds a space", "set it again"),
        ("[profile p]\nKEYS\nregion = hush/1", "region in the profile \"p\"", "eu-west-1"),
        ("[profile p]\ncredential_process = get 'hush", "is no command", "quotes"),
        ("[profile p]\n\nhush", "line 3 of", "name = value"),
        ("hush = hush", "line 1 of", "[heading]"),
        ("[profile hush", "line 1 of", "[heading]"),
    ] {
        write(&remote, CONFIG, config);
        run(&remote, &[("AWS_PROFILE", "p")], "ls STORE").exits(2).says(message).says(hint);
    }
    remote.write("utf16", b"\xff\xfe[\0");
    remote.shell("mkfifo fifo; truncate -s 1G huge").ok();
    for (file, message) in
        [("utf16", "UTF-8"), ("fifo", "regular file"), ("src", "regular file"), ("huge", "too large")]
    {
        run(&remote, &[("AWS_CONFIG_FILE", file)], "ls STORE").exits(2).says(message);
    }
    assert!(remote.server.requests().is_empty());
}

/// Makes `script` the default profile's `credential_process`. In it, `$run` counts its runs, and
/// `keys SECONDS` prints keys that last so long, with the token `hush-$run`.
fn use_process(remote: &Remote, script: &str) {
    let keys = format!(r#""Version": 1, "AccessKeyId": "{KEY_ID}", "SecretAccessKey": "{SECRET}""#);
    let preamble = format!(
        r#"echo "$1" >> runs; run=$(wc -l < runs); echo hush >&2
        keys() {{
            printf '{{{keys}, "SessionToken": "hush-%d", "Expiration": "%s"}}' $run \
                "$(TZ=UTC printf '%(%FT%TZ)T' $(($(date +%s) + $1)))"
        }}
        lasting() {{ echo '{{{keys}}}'; }}"#
    );
    remote.write("get keys", format!("{preamble}\n{script}"));
    remote.write("runs", "");
    write(remote, CONFIG, "[default]\ncredential_process = bash \"get keys\" 'hush $HOME'");
}

fn runs(remote: &Remote) -> usize {
    String::from_utf8(remote.read("runs")).unwrap().lines().count()
}

fn tokens(remote: &Remote) -> Vec<String> {
    let mut tokens: Vec<_> =
        remote.server.requests().iter().map(|seen| seen.header(TOKEN).unwrap().to_owned()).collect();
    tokens.dedup();
    tokens
}

/// Holds the first request up for `seconds`.
fn delay_once(remote: &Remote, seconds: u64) {
    let delay = Mutex::new(Some(Duration::from_secs(seconds)));
    remote.server.sabotage(move |_| {
        thread::sleep(delay.lock().unwrap().take()?);
        None
    });
}

#[test]
fn a_credential_process_runs_once_with_no_shell_and_no_passphrase() {
    let remote = Remote::new();
    for keys in ["lasting", "keys 3600"] {
        use_process(&remote, &format!("[[ -z $TREESEAL_PASSPHRASE ]] && {keys}"));
        remote.write("src/welcome", keys);
        run(&remote, &[("TREESEAL_PASSPHRASE", "hush")], "seal src STORE").ok();
        assert_eq!(remote.read("runs"), b"hush $HOME\n");
    }
    remote.assert_sound();
}

#[test]
fn credentials_are_renewed_before_they_expire() {
    let remote = Remote::sealed();
    use_process(&remote, "if ((run == 1)); then keys 6; else keys 3600; fi");
    delay_once(&remote, 3);
    run(&remote, &[], "verify STORE").ok();
    assert_eq!(tokens(&remote), ["hush-1", "hush-2"]);
}

#[test]
fn credentials_that_still_last_outlive_a_failed_renewal() {
    let remote = Remote::sealed();
    use_process(&remote, "((run == 1)) && keys 12");
    delay_once(&remote, 6);
    run(&remote, &[], "ls STORE").ok();
    assert_eq!((tokens(&remote), runs(&remote)), (vec!["hush-1".to_owned()], 2));
}

#[test]
fn credentials_are_renewed_when_the_server_says_that_they_have_expired() {
    let remote = Remote::new();
    use_process(&remote, "keys 3600");
    let is_expired = |seen: &Seen| seen.is("PUT", "/objects/") && seen.header(TOKEN) == Some("hush-1");
    remote.server.sabotage(move |seen| is_expired(seen).then(|| error(400, "ExpiredToken")));
    run(&remote, &[], "seal src STORE").ok();
    assert_eq!(runs(&remote), 2);

    remote.server.sabotage(|_| Some(error(400, "ExpiredToken")));
    run(&remote, &[], "ls STORE").exits(1).says("renew the credentials");
    assert_eq!(runs(&remote), 4);
}

#[test]
fn a_credential_process_that_misbehaves_is_explained_and_not_quoted() {
    let remote = Remote::new();
    for (script, message) in [
        ("keys 3600; exit 3", "failed (exit status: 3)"),
        ("echo hush", "printed no JSON"),
        (r#"echo '{"Version": "hush"}'"#, "printed no JSON"),
        ("lasting | sed s/1/2/", "Version other than 1"),
        ("keys -5", "have expired"),
        ("keys 3600 | sed s/Z/hush/", "no RFC 3339 time"),
        (r"keys 3600 | sed 's/hush-/hush\\n/'", "holds a space"),
        ("exec yes hush", "more than 64 KiB"),
        ("exec sleep 60", "did not finish within 4 s"),
    ] {
        use_process(&remote, script);
        run(&remote, &[("TREESEAL_S3_TIMEOUT", "1")], "seal src STORE").exits(1).says(message).says("by hand");
        assert_eq!(runs(&remote), 1);
    }
    write(&remote, CONFIG, "[default]\ncredential_process = ./hush");
    run(&remote, &[], "ls STORE").exits(1).says("cannot be started");
    assert!(remote.server.requests().is_empty());
}
