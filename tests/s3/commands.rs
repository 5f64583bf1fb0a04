//! Every command on a server that behaves.

use std::{env, fs};

use treeseal::{KeyringFile, ReadOptions, SealOptions, Store};

use crate::{
    LARGE, ON_SERVER, Remote, STORE,
    common::{CHUNK, Ran, noise},
    server::error,
};

#[test]
fn a_store_lives_through_changes_and_a_revocation() {
    let remote = Remote::new();
    for (seed, len) in [0, 1, CHUNK - 1, CHUNK, CHUNK + 1, 5 * CHUNK].into_iter().enumerate() {
        remote.write(format!("src/finance/{len}"), noise(seed as u64, len));
    }
    remote.shell("mkdir src/empty; ln -s welcome src/link").ok();
    assert!(!remote.run("seal src STORE").ok().stderr.contains("warning"));
    remote.assert_sound();

    remote.run("open STORE dave -k keys/dave.keyring").ok();
    assert_eq!(remote.files("dave"), ["welcome"]);
    assert!(remote.run("ls STORE -k keys/bob.keyring").ok().text().contains("finance/budget"));
    assert!(remote.run("inspect STORE").ok().text().contains("finance"));
    remote.run("cat STORE board/minutes -k keys/bob.keyring").exits(1).says("within this keyring's reach");
    remote.run("seal src STORE -k keys/bob.keyring").exits(3).says("one writer");

    remote.shell("echo more >> src/welcome; mv src/finance/1 src/finance/moved; rm src/finance/0").ok();
    let report = remote.run("seal src STORE --json").ok().json();
    assert_eq!(["modified", "moved", "removed"].map(|count| report[count].as_u64()), [Some(1); 3]);

    remote.run("revoke bob").ok();
    remote.run("rekey STORE").ok();
    remote.assert_sound();
    remote.run("ls STORE -k keys/bob.keyring").exits(3).says("revoked");
    remote.run("refresh STORE -k keys/carol.keyring").ok();
    assert_eq!(
        remote.run("cat STORE finance/budget -k keys/carol.keyring").ok().stdout,
        remote.read("src/finance/budget")
    );
}

#[test]
fn damage_loss_and_rollback_are_told_apart() {
    let remote = Remote::sealed();
    let old_head = remote.read(format!("{ON_SERVER}/head"));
    remote.write("src/big", noise(1, 3 * CHUNK));
    remote.run("seal src STORE").ok();
    let object = remote.largest_object();
    for len in [CHUNK, 0] {
        remote.write(&object, &remote.read(&object)[..len]);
        remote.run("verify STORE").exits(4).says("big").says("damaged");
        remote.run("cat STORE big").exits(4);
    }
    fs::remove_file(remote.path(&object)).unwrap();
    remote.run("open STORE partial").exits(4).says("is missing");
    assert_eq!(remote.files("partial").len(), 4);
    remote.run("seal src STORE --repair").ok();
    remote.assert_sound();

    remote.write(format!("{ON_SERVER}/head"), old_head);
    remote.run("ls STORE/").exits(4).says("--allow-rollback");
    fs::remove_file(remote.path(format!("{ON_SERVER}/head"))).unwrap();
    remote.run("salvage STORE found").exits(4);
    assert_eq!(remote.files("found").len(), 5);
}

#[test]
fn the_layout_is_the_same_as_on_disk() {
    let remote = Remote::sealed();
    remote.scratch.run(&format!("open {ON_SERVER} from-bucket")).ok();
    remote.assert_same("src", "from-bucket");
    remote.scratch.run("seal src server/bucket/a+b/ü%20#").ok();
    remote.write("src/later", "later");
    remote.run("seal src s3://bucket/a+b/ü%20#").ok();
    remote.scratch.run("open server/bucket/a+b/ü%20# from-disk").ok();
    remote.assert_same("src", "from-disk");
}

#[test]
fn a_store_may_fill_a_bucket_but_not_join_other_files() {
    let remote = Remote::new();
    remote.write("server/bucket/holiday.jpg", "a photo");
    remote.run("seal src s3://bucket").exits(1).says("holiday.jpg");
    fs::remove_file(remote.path("server/bucket/holiday.jpg")).unwrap();
    remote.run("seal src s3://bucket").ok();
    remote.run("verify s3://bucket/").ok();
    assert!(remote.exists("server/bucket/head"));
}

#[test]
fn an_unchanged_source_and_a_dry_run_write_nothing() {
    let remote = Remote::sealed();
    remote.run("seal src STORE").ok();
    remote.write("src/new", "new");
    remote.run("seal src STORE --dry-run").ok();
    assert!(remote.server.requests().iter().all(|seen| seen.method == "GET"));
}

#[test]
fn a_large_file_goes_up_in_parts_and_a_reader_fetches_only_what_it_needs() {
    let (remote, large) = (Remote::new(), noise(1, LARGE));
    remote.write("src/board/large", &large);
    remote.run("seal src STORE").ok();
    assert_eq!(remote.server.requests().iter().filter(|seen| seen.query.contains("partNumber")).count(), 2);

    assert_eq!(
        remote.run("cat STORE board/large --offset 5000000 --length 100").ok().stdout,
        large[5_000_000..][..100]
    );
    let asked: u64 =
        remote.server.requests().iter().filter_map(|seen| seen.range).map(|(first, last)| last - first + 1).sum();
    assert!(asked < 3 * CHUNK as u64, "{asked}");

    remote.run("open STORE dave -k keys/dave.keyring").ok();
    let objects = remote.server.requests().into_iter().filter(|seen| seen.is("GET", "/objects/"));
    assert_eq!(objects.count(), 3, "the root and the leaf of one index, and one file");
}

#[test]
fn listing_and_deleting_go_beyond_one_page() {
    let remote = Remote::sealed();
    for stray in 0..1100 {
        remote.write(format!("{ON_SERVER}/objects/00/{stray:030x}"), "");
    }
    assert_eq!(remote.run("seal src STORE --prune --json").ok().json()["objects_deleted"], 1100);
    remote.assert_sound();
}

#[test]
fn a_reader_needs_no_right_to_list() {
    let remote = Remote::new();
    remote.write("src/big", noise(1, CHUNK));
    remote.run("seal src STORE --no-pack").ok();
    let big = remote.largest_object();
    remote.server.sabotage(|seen| seen.is_listing().then(|| error(403, "AccessDenied")));
    remote.run("open STORE out").ok();
    remote.assert_same("src", "out");
    remote.run("verify STORE").ok().says("cannot list");
    remote.run("seal src STORE").exits(1).says("cannot list");

    // Without that right, S3 refuses a missing key as it would a forbidden one.
    remote
        .server
        .sabotage(move |seen| (seen.is_listing() || big.ends_with(&seen.path)).then(|| error(403, "AccessDenied")));
    remote.run("open STORE partial").exits(1).says("403 AccessDenied").says("an object that is gone");
    assert_eq!(remote.files("partial").len(), 4);
}

#[test]
fn missing_credentials_stop_before_any_request() {
    let remote = Remote::new();
    let (id, secret) = (("AWS_ACCESS_KEY_ID", ""), ("AWS_SECRET_ACCESS_KEY", ""));
    remote
        .run_with(&[id, secret], "seal src STORE")
        .exits(2)
        .says("there are no S3 credentials")
        .says("AWS_ACCESS_KEY_ID");
    remote.run_with(&[secret], "ls STORE").exits(2).says("lack AWS_SECRET_ACCESS_KEY");
    assert!(remote.server.requests().is_empty());
}

#[test]
fn payloads_and_whole_requests_may_go_unsigned() {
    let remote = Remote::new();
    let anonymous = [("AWS_SKIP_SIGNATURE", "true"), ("AWS_SECRET_ACCESS_KEY", "wrong")];
    remote.run_with(&anonymous, "seal src STORE").exits(1).says("AccessDenied");
    remote.run_with(&[("AWS_UNSIGNED_PAYLOAD", "true")], "seal src STORE").ok();
    remote.run_with(&anonymous, "open STORE out").ok();
    remote.assert_same("src", "out");
}

#[test]
fn wrong_settings_are_named() {
    let remote = Remote::sealed();
    remote.run_with(&[("AWS_SECRET_ACCESS_KEY", "wrong")], "ls STORE").exits(1).says("SignatureDoesNotMatch");
    assert_eq!(remote.server.requests().len(), 1, "a refusal is not repeated");
    remote.run("seal src s3://other/store").exits(1).says("NoSuchBucket").says("create it");
    remote.run("ls s3://bucket/elsewhere").exits(1).says("there is no store there");
    remote.run("ls s3://").exits(2).says("s3://bucket/prefix");
    let region = "<Error><Code>AuthorizationHeaderMalformed</Code><Region>eu-west-1</Region></Error>";
    remote.server.sabotage(|_| Some(crate::server::Fault::Answer(400, region.to_owned())));
    remote.run("ls STORE").exits(1).says("AWS_REGION=eu-west-1");
}

/// The library reads the environment, which a test can set only for a process of its own.
#[test]
fn the_library_works_inside_a_tokio_runtime() {
    if env::var_os("IS_TEST_CHILD").is_none() {
        let remote = Remote::new();
        let mut child = remote.point(remote.program(env::current_exe().unwrap()));
        Ran::of(child.env("IS_TEST_CHILD", "1").arg("the_library_works_inside_a_tokio_runtime")).ok();
        return remote.assert_sound();
    }
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let (_, mut keyring) = KeyringFile::open("owner.keyring", || unreachable!()).unwrap();
        treeseal::seal("src", STORE, &mut keyring, &SealOptions::default()).unwrap().check().unwrap();
        let store = Store::open(STORE, &mut keyring, &ReadOptions::default()).unwrap();
        assert_eq!(std::io::read_to_string(store.file("welcome").unwrap()).unwrap(), "the text of welcome\n");
    });
}
