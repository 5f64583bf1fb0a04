//! The habits of particular servers and buckets, as injected answers.

use std::{
    sync::atomic::{AtomicUsize, Ordering::SeqCst},
    time::{Duration, Instant},
};

use serde_json::json;

use crate::{
    LARGE, ON_SERVER, Remote,
    common::noise,
    server::{Fault, Seen, error},
};

#[test]
fn a_range_may_come_under_a_status_of_200() {
    let (remote, large) = (Remote::new(), noise(1, LARGE));
    remote.write("src/large", &large);
    remote.server.sabotage(|_| Some(Fault::RangeAs200));
    remote.run("seal src STORE").ok();
    remote.assert_sound();
    assert_eq!(remote.run("cat STORE large --offset 5000000 --length 9").ok().stdout, large[5_000_000..][..9]);
}

#[test]
fn a_whole_object_will_do_for_a_range_that_covers_it() {
    let remote = Remote::sealed();
    remote.server.sabotage(|seen| seen.range.map(|_| Fault::IgnoreRange));
    remote.assert_sound();
}

#[test]
fn a_first_seal_uploads_nothing_that_it_could_not_read_back() {
    let is_whole: fn(&Seen) -> bool = |seen| seen.is("GET", "-probe-") && seen.range.is_none();
    let is_ranged: fn(&Seen) -> bool = |seen| seen.range.is_some();
    let other_range = Fault::AnswerWith(200, vec![("content-range", "bytes 1-2/51".to_owned())], "re".to_owned());
    for (matches, fault, message) in [
        (is_whole, Fault::Answer(200, "something else".to_owned()), "is not what was written"),
        (is_whole, error(403, "AccessDenied"), "403 AccessDenied"),
        (is_ranged, Fault::IgnoreRange, "Range header"),
        (is_ranged, other_range, "cannot be understood"),
        (is_ranged, error(416, "InvalidRange"), "is not what was written"),
        (is_ranged, error(501, "NotImplemented"), "501 NotImplemented"),
    ] {
        let remote = Remote::new();
        remote.server.sabotage(move |seen| matches(seen).then(|| fault.clone()));
        remote.run("seal src STORE").exits(1).says("cannot read back").says(message);
        assert!(remote.stored().is_empty());
    }
}

#[test]
fn no_head_is_written_over_objects_that_cannot_be_read_back() {
    let remote = Remote::new();
    remote.server.sabotage(|seen| seen.is("GET", "/objects/").then(|| error(403, "AccessDenied")));
    remote.run("seal src STORE").exits(1).says("cannot read back objects/");
    assert!(!remote.exists(format!("{ON_SERVER}/head")));
    remote.server.behave();
    remote.run("seal src STORE").ok();
    remote.assert_sound();
}

#[test]
fn nothing_is_deleted_on_the_word_of_a_server_that_drops_writes() {
    for dropped in ["/head", "/objects/"] {
        let remote = Remote::sealed();
        remote.write("src/welcome", "changed");
        let acknowledgement = Fault::AnswerWith(200, vec![("etag", "\"1\"".to_owned())], String::new());
        remote.server.sabotage(move |seen| seen.is("PUT", dropped).then(|| acknowledgement.clone()));
        remote.run_with(&[("AWS_MAX_ATTEMPTS", "2")], "seal src STORE").exits(1);
        assert_eq!(remote.run("cat STORE welcome").ok().text(), "the text of welcome\n");
    }
}

#[test]
fn a_bucket_with_object_lock_gets_a_checksum_with_each_put() {
    let lacks_checksum = |seen: &Seen| seen.method == "PUT" && seen.header("content-md5").is_none();
    for code in ["InvalidRequest", "MissingContentMD5"] {
        let remote = Remote::new();
        remote.write("src/large", noise(1, LARGE));
        remote.server.sabotage(move |seen| lacks_checksum(seen).then(|| error(400, code)));
        assert!(!remote.run("seal src STORE").ok().stderr.contains("warning"));
        let (refused, accepted): (Vec<_>, Vec<_>) =
            remote.server.requests().into_iter().filter(|seen| seen.method == "PUT").partition(lacks_checksum);
        assert_eq!(refused.len(), 1, "only the probe is sent twice");
        assert!(accepted.iter().all(|seen| seen.header("authorization").unwrap().contains("content-md5")));
        remote.assert_sound();
    }
}

#[test]
fn a_server_without_conditions_or_bulk_deletes_is_left_clean() {
    for refusal in [
        error(501, "NotImplemented"),
        error(405, "MethodNotAllowed"),
        error(400, "InvalidRequest"),
        error(404, "NoSuchKey"),
        Fault::Answer(200, String::new()),
    ] {
        let remote = Remote::new();
        remote.server.ignore_conditions();
        remote.server.sabotage(move |seen| (seen.query == "delete").then(|| refusal.clone()));
        for text in ["first", "second"] {
            remote.write("src/welcome", text);
            remote.run_with(&[("AWS_MAX_ATTEMPTS", "2")], "seal src STORE").ok();
        }
        remote.assert_sound();
    }
}

#[test]
fn a_refused_single_delete_is_reported() {
    let remote = Remote::sealed();
    remote.write("src/welcome", "changed");
    remote.server.sabotage(|seen| match seen.query == "delete" {
        true => Some(error(501, "NotImplemented")),
        false => seen.is("DELETE", "/objects/").then(|| error(403, "AccessDenied")),
    });
    remote.run("seal src STORE").exits(1).says("old objects remain").says("AccessDenied");
}

fn slow_down(headers: &[(&'static str, &str)]) -> Fault {
    let headers = headers.iter().map(|&(name, value)| (name, value.to_owned())).collect();
    Fault::AnswerWith(503, headers, "<Error><Code>SlowDown</Code></Error>".to_owned())
}

#[test]
fn throttling_is_sat_out_beyond_a_few_attempts() {
    let (remote, attempts) = (Remote::new(), AtomicUsize::new(0));
    remote.server.sabotage(move |seen| {
        (seen.is("PUT", "/head") && attempts.fetch_add(1, SeqCst) < 9).then(|| slow_down(&[("retry-after", "0")]))
    });
    remote.run("seal src STORE").ok();
    remote.assert_sound();
}

#[test]
fn retry_after_is_honoured_in_seconds_and_as_a_date() {
    let remote = Remote::sealed();
    let as_date = [("date", "Sun, 06 Nov 1994 08:49:37 GMT"), ("retry-after", "Sun, 06 Nov 1994 08:49:39 GMT")];
    for fault in [slow_down(&[("retry-after", "2")]), slow_down(&as_date)] {
        remote.server.sabotage_once(fault, |_| true);
        let start = Instant::now();
        remote.run("ls STORE").ok();
        assert!(start.elapsed() >= Duration::from_secs(2));
    }
}

#[test]
fn a_wait_beyond_all_patience_is_reported_at_once() {
    let remote = Remote::sealed();
    for seconds in [86_400, u64::MAX] {
        remote.server.sabotage(move |_| Some(slow_down(&[("retry-after", &seconds.to_string())])));
        remote.run("ls STORE").exits(1).says(&format!("asks to wait {seconds} s"));
        assert_eq!(remote.server.requests().len(), 1);
    }
}

#[test]
fn each_complaint_about_the_region_gets_a_hint() {
    let remote = Remote::new();
    let illegal = |headers, constraint| {
        let message = format!("The {constraint} location constraint is incompatible for the region specific endpoint");
        let document =
            format!("<Error><Code>IllegalLocationConstraintException</Code><Message>{message}</Message></Error>");
        Fault::AnswerWith(400, headers, document)
    };
    for (fault, hint) in [
        (illegal(vec![], "eu-south-1"), "set AWS_REGION=eu-south-1"),
        (illegal(vec![("x-amz-bucket-region", "af-south-1".to_owned())], "unspecified"), "set AWS_REGION=af-south-1"),
        (illegal(vec![], "unspecified"), "set AWS_REGION to the bucket's region"),
        (error(400, "IncorrectEndpoint"), "set AWS_REGION to the bucket's region"),
        (error(301, "PermanentRedirect"), "set AWS_REGION to the bucket's region"),
    ] {
        remote.server.sabotage(move |_| Some(fault.clone()));
        remote.run("seal src STORE").exits(1).says(hint);
    }
}

/// The XML for `paths` within the store.
fn entries(paths: &[&str]) -> Fault {
    let rest = "<Size>1</Size><LastModified>2020-01-01T00:00:00.000Z</LastModified>";
    Fault::AlsoList(paths.iter().map(|path| format!("<Contents><Key>store/{path}</Key>{rest}</Contents>")).collect())
}

#[test]
fn keys_that_are_no_clean_paths_are_listed_as_foreign() {
    let remote = Remote::sealed();
    let like_an_object = format!("objects/00/{}/", "0".repeat(30));
    let beneath = entries(&[
        "objects/",
        "objects/00/",
        "objects//a &amp; b ",
        "objects/../up",
        "objects/bell&#x7;",
        "objects/nul&#0;",
        &like_an_object,
    ]);
    remote.server.sabotage(move |seen| match seen.query.split_once("prefix=store%2F")?.1 {
        "" => Some(Fault::AlsoList("<CommonPrefixes><Prefix>store//</Prefix></CommonPrefixes>".to_owned())),
        "%2F" => Some(entries(&["/note.txt"])),
        "objects%2F" => Some(beneath.clone()),
        _ => Some(entries(&["treeseal-tmp-lock-//../x"])),
    });
    remote.server.ignore_conditions();
    remote.write("src/welcome", "changed");
    assert_eq!(remote.run("seal src STORE --json").ok().json()["strays"], 0);
    let report = remote.run("verify STORE --json").ok().json();
    let expected = json!([
        "/note.txt",
        "objects/../up",
        like_an_object,
        "objects//a & b ",
        "objects/bell\\x07",
        "objects/nul\u{fffd}"
    ]);
    assert_eq!((&report["foreign"], &report["unchecked_objects"]), (&expected, &json!(0)));
}
