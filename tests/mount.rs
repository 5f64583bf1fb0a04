//! The real binary and the library with a real FUSE mount.
#![cfg(feature = "mount")]

mod common;
#[path = "common/mounted.rs"]
mod mounted;

use std::{
    fs::{self, File},
    io::ErrorKind,
    os::unix::{fs::FileExt, process::CommandExt},
    thread,
};

use common::{CHUNK, Ran, Scratch, noise};
use mounted::{Mounted, has_fuse};
use rustix::{io::Errno, process::Signal};
use treeseal::{KeyringFile, ReadOptions, Store};

fn mount(scratch: &Scratch) -> Mounted {
    Mounted::start(scratch, scratch.command("mount store view"))
}

/// The company's store, with `bytes` as its largest file, `large`.
fn with_large(bytes: &[u8]) -> Scratch {
    let scratch = Scratch::company();
    scratch.write("src/large", bytes);
    scratch.run("seal src store").ok();
    scratch
}

fn largest_object(scratch: &Scratch) -> String {
    let (path, _) = scratch.tree("store").into_iter().max_by_key(|(_, described)| described.size).unwrap();
    format!("store/{}", path.display())
}

#[track_caller]
fn assert_eio<T>(outcome: std::io::Result<T>) {
    assert_eq!(outcome.err().as_ref().and_then(Errno::from_io_error), Some(Errno::IO));
}

#[test]
fn shows_exactly_the_source() {
    if !has_fuse() {
        return;
    }
    let scratch = Scratch::company();
    for len in [0, 1, CHUNK - 1, CHUNK, CHUNK + 1, 4 * CHUNK, 4 * CHUNK + 1, 21 * CHUNK + 5] {
        scratch.write(format!("src/sizes/{len}"), noise(len as u64, len));
    }
    // More names than one answer to the kernel holds.
    (0..400).for_each(|number| scratch.write(format!("src/many/{number:0200}"), number.to_string()));
    let odd = r"cd src; mkdir empty many.x; ln -s welcome link; echo > $'a\xff\nb'; chmod 750 sizes/1; touch -d '1960-01-01 00:00:00.25' sizes/0";
    scratch.shell(odd).ok();
    scratch.run("seal src store").ok();
    let mounted = mount(&scratch);
    scratch.shell("diff -r src view; df view; test ! -e view/absent").ok();
    scratch.assert_same("src", "view");
    mounted.signal(Signal::INT).ok();
}

#[test]
fn shows_only_what_the_keyring_reaches() {
    if !has_fuse() {
        return;
    }
    let scratch = Scratch::sealed();
    let mounted = Mounted::start(&scratch, scratch.command("mount store view -k keys/bob.keyring"));
    assert_eq!(scratch.files("view"), ["finance/budget", "welcome"]);
    assert!(!scratch.exists("view/board"));
    mounted.signal(Signal::INT).ok();

    scratch.run("seal src/board secret --label board").ok();
    let mounted = Mounted::start(&scratch, scratch.command("mount secret view -k keys/dave.keyring"));
    assert!(scratch.tree("view").is_empty());
    mounted.signal(Signal::INT).ok();
}

#[test]
fn several_readers_get_the_right_bytes_at_any_offset() {
    if !has_fuse() {
        return;
    }
    let large = noise(1, 150 * CHUNK + 77);
    let scratch = with_large(&large);
    let mounted = mount(&scratch);
    thread::scope(|scope| {
        scope.spawn(|| assert!(scratch.read("view/large") == large));
        for seed in 0..6 {
            let (file, large) = (File::open(scratch.path("view/large")).unwrap(), &large);
            scope.spawn(move || {
                for pair in noise(seed, 8 * 100).as_chunks::<4>().0.chunks(2) {
                    let [offset, len] = [pair[0], pair[1]].map(|bytes| u32::from_le_bytes(bytes) as usize);
                    let (offset, mut bytes) = (offset % large.len(), vec![0; len % (3 * CHUNK)]);
                    let expected = &large[offset..large.len().min(offset + bytes.len())];
                    let len = file.read_at(&mut bytes, offset as u64).unwrap();
                    assert!(bytes[..len] == *expected, "at {offset}");
                }
            });
        }
    });
    mounted.signal(Signal::INT).ok();
}

#[test]
fn is_read_only_and_closed_to_other_users() {
    if !has_fuse() {
        return;
    }
    let scratch = Scratch::sealed();
    let mounted = mount(&scratch);
    for outcome in [
        fs::write(scratch.path("view/welcome"), "x"),
        fs::write(scratch.path("view/new"), "x"),
        fs::remove_file(scratch.path("view/welcome")),
    ] {
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::ReadOnlyFilesystem);
    }
    if rustix::process::geteuid().is_root() {
        scratch.shell("chmod -R a+rX src; chmod a+x .").ok();
        let as_nobody = |path| Ran::of(scratch.program("/bin/cat").arg(path).uid(65534).gid(65534));
        as_nobody("src/welcome").ok();
        as_nobody("view/welcome").exits(1).says("Permission denied");
    }
    mounted.signal(Signal::INT).ok();
}

#[test]
fn damage_is_an_error_for_that_chunk_and_one_message() {
    if !has_fuse() {
        return;
    }
    let large = noise(1, 20 * CHUNK);
    let scratch = with_large(&large);
    let object = largest_object(&scratch);
    let mut bytes = scratch.read(&object);
    bytes[9 * CHUNK + CHUNK / 2] ^= 1;
    scratch.write(&object, bytes);

    let mounted = mount(&scratch);
    assert_eio(fs::read(scratch.path("view/large")));
    let file = File::open(scratch.path("view/large")).unwrap();
    for (number, expected) in large.chunks(CHUNK).enumerate() {
        let mut chunk = vec![0; CHUNK];
        match file.read_exact_at(&mut chunk, (number * CHUNK) as u64) {
            outcome if number == 9 => assert_eio(outcome),
            outcome => assert!(outcome.is_ok() && chunk == expected, "chunk {number}"),
        }
    }
    assert_eq!(scratch.read("view/welcome"), scratch.read("src/welcome"));
    assert_eq!(mounted.signal(Signal::INT).exits(4).stderr.matches("error: large").count(), 1);
}

#[test]
fn a_cut_or_replaced_object_never_reads_short() {
    if !has_fuse() {
        return;
    }
    let scratch = with_large(&noise(1, 20 * CHUNK));
    let (mounted, object) = (mount(&scratch), largest_object(&scratch));
    scratch.shell("cmp -n 100 src/large view/large").ok();
    scratch.write(&object, &scratch.read(&object)[..10 * CHUNK]);
    assert_eio(fs::read(scratch.path("view/large")));

    scratch.write("src/welcome", "a later version");
    scratch.run("seal src store").ok();
    assert_eio(fs::read(scratch.path("view/welcome")));
    mounted.signal(Signal::INT).exits(4).says("mount it again");
}

#[test]
fn ends_on_a_signal_even_when_busy_and_when_unmounted_from_outside() {
    if !has_fuse() {
        return;
    }
    let scratch = Scratch::sealed();
    for signal in [Signal::INT, Signal::TERM] {
        let mounted = mount(&scratch);
        let _busy = File::open(scratch.path("view/welcome")).unwrap();
        mounted.signal(signal).ok();
    }
    let mounted = mount(&scratch);
    scratch.shell("fusermount3 -u view").ok();
    mounted.wait().ok();
}

#[test]
fn refuses_a_folder_that_will_not_do() {
    let scratch = Scratch::sealed();
    scratch.run("mount store absent").exits(1).says("mkdir absent");
    scratch.run("mount store src").exits(1).says("is not empty");
    scratch.run("mount store policy.toml").exits(1).says("empty folder");
    fs::create_dir(scratch.path("store/view")).unwrap();
    scratch.run("mount store store/view").exits(2).says("lies inside it");
}

#[test]
fn the_library_unmounts_on_drop() {
    if !has_fuse() {
        return;
    }
    let (scratch, mut options) = (Scratch::sealed(), ReadOptions::default());
    options.state_dir = Some(scratch.path("state"));
    let (_, mut keyring) = KeyringFile::open(scratch.path("owner.keyring"), || unreachable!()).unwrap();
    fs::create_dir(scratch.path("view")).unwrap();
    let store = Store::open(scratch.path("store"), &mut keyring, &options).unwrap();
    let mount = store.mount(scratch.path("view"), |_| ()).unwrap();
    drop(store);
    scratch.assert_same("src", "view");
    drop(mount);
    assert!(scratch.tree("view").is_empty());
}

#[test]
fn only_what_was_sealed_as_executable_tests_as_such() {
    if !has_fuse() {
        return;
    }
    let scratch = Scratch::company();
    scratch.shell("chmod 755 src/finance/budget; treeseal seal src store").ok();
    let mounted = mount(&scratch);
    scratch
        .shell(
            "cd view; test ! -x welcome; test -r welcome; test ! -w welcome; test -x finance; test -x finance/budget",
        )
        .ok();
    mounted.signal(Signal::INT).ok();
}

/// The company's store with `count` versions, each of which is also in the folder `vN`.
fn with_versions(count: u64) -> Scratch {
    let scratch = Scratch::company();
    for serial in 1..=count {
        let change = format!("echo {serial} > src/finance/budget; ln -sfn {serial} src/link");
        scratch.shell(&format!("{change}; treeseal seal src store --keep forever; cp -a src v{serial}")).ok();
    }
    scratch
}

#[test]
fn every_version_is_in_a_hidden_folder_however_many_there_are() {
    if !has_fuse() {
        return;
    }
    let scratch = with_versions(12);
    let mounted = mount(&scratch);
    scratch.assert_same("src", "view");
    scratch.shell("diff <(ls view/.versions | sort -n) <(seq 12); test ! -e view/.versions/13").ok();
    let held = File::open(scratch.path("view/.versions/1/finance/budget")).unwrap();
    for serial in (1..=12).chain(1..=12) {
        scratch.assert_same(&format!("v{serial}"), &format!("view/.versions/{serial}"));
    }
    assert_eq!(std::io::read_to_string(held).unwrap(), "1\n");
    scratch.assert_same("src", "view");
    mounted.signal(Signal::INT).ok();

    let mounted = Mounted::start(&scratch, scratch.command("mount store view --at 3"));
    scratch.assert_same("v3", "view");
    scratch.assert_same("v12", "view/.versions/12");
    mounted.signal(Signal::INT).ok();
    scratch.run("mount store view --at 13").exits(1).says("no version 13");
}

#[test]
fn each_member_finds_their_part_of_their_versions() {
    if !has_fuse() {
        return;
    }
    let scratch = with_versions(2);
    scratch.shell("echo 3 > src/board/minutes; treeseal seal src store").ok();
    for (name, files) in [("bob", &["finance/budget", "welcome"][..]), ("dave", &["welcome"])] {
        let mounted = Mounted::start(&scratch, scratch.command(&format!("mount store view -k keys/{name}.keyring")));
        assert_eq!(scratch.shell("ls view/.versions").ok().text(), "1\n2\n");
        assert_eq!(scratch.files("view/.versions/1"), files);
        assert!(!scratch.exists("view/.versions/1/board"));
        mounted.signal(Signal::INT).ok();
    }
}

#[test]
fn a_stores_own_versions_folder_keeps_its_name() {
    if !has_fuse() {
        return;
    }
    let scratch = with_versions(1);
    scratch.shell("mkdir src/.versions; echo mine > src/.versions/1; treeseal seal src store").ok();
    let mounted = mount(&scratch);
    scratch.assert_same("src", "view");
    scratch.assert_same("v1", "view/.versions_/1");
    scratch.assert_same("src", "view/.versions_/2");
    mounted.signal(Signal::INT).ok();
}

#[test]
fn a_version_is_loaded_when_entered_and_a_lost_page_costs_only_the_past() {
    if !has_fuse() {
        return;
    }
    let scratch = with_versions(2);
    let is_of_the_past = |page: &String| {
        let script = format!("mv {page} aside; treeseal ls store && found=0; mv aside {page}; exit ${{found:-1}}");
        scratch.shell(&script).code == Some(0)
    };
    let page = scratch.objects("store", "index_page", "finance").into_iter().find(is_of_the_past).unwrap();
    let sound = scratch.read(&page);
    fs::remove_file(scratch.path(&page)).unwrap();
    let mounted = mount(&scratch);
    scratch.shell("ls -l view/.versions").ok();
    scratch.assert_same("v2", "view/.versions/2");
    mounted.signal(Signal::INT).ok();

    let mounted = mount(&scratch);
    assert_eio(fs::read(scratch.path("view/.versions/1/welcome")));
    scratch.assert_same("src", "view");
    scratch.write(&page, sound);
    scratch.assert_same("v1", "view/.versions/1");
    mounted.signal(Signal::INT).exits(4).says("version 1");
}

#[test]
fn shows_deltas_holes_and_compressed_files_in_every_version() {
    if !has_fuse() {
        return;
    }
    for flags in ["--no-compress", "--compress"] {
        let scratch = Scratch::company();
        let changes = [
            "seq 400000 > large; seq 9000 > small; cp small twin; echo start > sparse; truncate -s 3M sparse",
            "for file in large sparse; do echo edit | dd of=$file bs=1 seek=1048574 conv=notrunc; done",
            "seq 50000 | tee -a large sparse small",
        ];
        for (serial, change) in (1..).zip(changes) {
            let seal = format!("treeseal seal src store --keep forever {flags}");
            scratch.shell(&format!("(cd src; {change}); cp -a src v{serial}; {seal}")).ok();
        }
        for serial in 1..=3 {
            let mounted = Mounted::start(&scratch, scratch.command(&format!("mount store view --at {serial}")));
            // Backwards and across the seams, before the kernel has any of it.
            for name in ["large", "sparse"] {
                let file = File::open(scratch.path(format!("view/{name}"))).unwrap();
                let (expected, mut bytes) = (scratch.read(format!("v{serial}/{name}")), [0; 100]);
                for offset in (1..expected.len() / CHUNK).rev().map(|chunk| chunk * CHUNK - 50) {
                    file.read_exact_at(&mut bytes, offset as u64).unwrap();
                    assert!(bytes == expected[offset..][..100], "{flags}: {name} of version {serial} at {offset}");
                }
            }
            scratch.assert_same(&format!("v{serial}"), "view");
            mounted.signal(Signal::INT).ok();
        }
    }
}
