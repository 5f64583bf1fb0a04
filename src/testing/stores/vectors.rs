//! How `tests/fixtures/vectors` was made. The outcomes are written down here, not observed.

use serde_json::{Value, json};

use super::*;
use crate::{
    FileOptions, Input, Output,
    crypto::{checksum, magic::Kind},
    keyring::Authority,
    sealed::{Layout, Metadata, Stream, testing::forge::rewrite},
    store::{entry::Node, head::Head},
    testing::{
        forger::{Forger, entry},
        owner, target, work,
    },
};

const CHUNK: usize = Layout::V1.chunk;
const FRAME: usize = CHUNK + 20;
/// With the label `staff`.
const HEADER: usize = 165;

struct Vectors {
    folder: PathBuf,
    manifest: Vec<Value>,
}

impl Vectors {
    fn write(&self, path: &str, bytes: &[u8]) {
        fs::create_dir_all(self.folder.join(path).parent().unwrap()).unwrap();
        fs::write(self.folder.join(path), bytes).unwrap();
    }

    fn lone(&mut self, name: &str, kind: Option<&str>, released: usize, bytes: &[u8]) {
        let input = format!("lone/{name}");
        self.write(&input, bytes);
        self.manifest.push(json!({ "input": input, "exit": exit_code(kind), "kind": kind, "released": released }));
    }

    /// Saves the forger's store, and clears it for the next.
    fn store(&mut self, name: &str, kind: Option<&str>, restored: &[&str], forger: &Forger) {
        let (input, image) = (format!("stores/{name}"), std::mem::take(&mut forger.disk.state().visible));
        image.head.iter().for_each(|head| self.write(&format!("{input}/head"), head));
        image.objects.iter().for_each(|(id, bytes)| self.write(&format!("{input}/{id}"), bytes));
        self.manifest.push(json!({ "input": input, "exit": exit_code(kind), "kind": kind, "restored": restored }));
    }
}

fn exit_code(kind: Option<&str>) -> u8 {
    match kind {
        None => 0,
        Some("denied" | "other_owner" | "revoked") => 3,
        Some(_) => 4,
    }
}

fn pattern(len: usize) -> Vec<u8> {
    (0..len).map(|at| (at % 251) as u8).collect()
}

fn flipped(bytes: &[u8], at: usize) -> Vec<u8> {
    [&bytes[..at], &[bytes[at] ^ 1], &bytes[at + 1..]].concat()
}

#[test]
#[ignore = "writes new vectors to the folder that TREESEAL_NEW_VECTORS names"]
fn write_vectors() {
    let folder = PathBuf::from(std::env::var_os("TREESEAL_NEW_VECTORS").expect("TREESEAL_NEW_VECTORS is set"));
    fs::create_dir(&folder).expect("existing vectors are never replaced");
    let (mut vectors, forger) = (Vectors { folder, manifest: Vec::new() }, Forger::new(owner(), 1));
    forger
        .owner
        .issue("dave")
        .unwrap()
        .write_armor(fs::File::create(vectors.folder.join("reader.keyring")).unwrap(), None)
        .unwrap();
    lone_files(&mut vectors, &forger);
    stores(&mut vectors, &forger);
    let lines: Vec<_> = vectors.manifest.iter().map(|vector| format!("  {vector}")).collect();
    vectors.write("vectors.json", format!("[\n{}\n]\n", lines.join(",\n")).as_bytes());
}

fn lone_files(vectors: &mut Vectors, Forger { owner, bob, .. }: &Forger) {
    let seal = |keyring: &Keyring, label: &str, len: usize| {
        let (mut sealed, options) =
            (Vec::new(), FileOptions { label: Some(label.to_owned()), ..FileOptions::default() });
        crate::seal_file(Input::reader(&pattern(len)[..]), Output::writer(&mut sealed), keyring, &options).unwrap();
        sealed
    };
    let (small, large) = (seal(owner, "staff", 100), seal(owner, "staff", 2 * CHUNK + 100));
    let (damaged, forged) = (Some("damaged"), Some("forged"));
    vectors.lone("sound", None, 100, &small);
    vectors.lone("sound-empty", None, 0, &seal(owner, "staff", 0));
    vectors.lone("sound-by-writer", None, 100, &seal(bob, "staff", 100));
    vectors.lone("sound-three-chunks", None, 2 * CHUNK + 100, &large);
    vectors.lone("label-out-of-reach", Some("denied"), 0, &seal(owner, "board", 100));
    vectors.lone("other-owner", Some("other_owner"), 0, &seal(&self::owner(), "staff", 100));

    for (field, at) in [
        ("magic", 0),
        ("owner-id", 11),
        ("tag", 27),
        ("checksum", 129),
        ("commitment", 133),
        ("ciphertext", 200),
        ("aead-tag", small.len() - 1),
    ] {
        vectors.lone(&format!("flipped-{field}"), damaged, 0, &flipped(&small, at));
    }
    for (field, at, value) in
        [("version", 8, 2), ("kind", 9, 9), ("flags", 10, 1), ("salt", 43, !small[43]), ("label-name", 124, b'S')]
    {
        let mut changed = small.clone();
        changed[at] = value;
        let sum = checksum::<4>(&changed[..129]);
        changed[129..133].copy_from_slice(&sum);
        vectors.lone(&format!("other-{field}-with-right-checksum"), damaged, 0, &changed);
    }
    for (place, len) in
        [("to-nothing", 0), ("in-header", 100), ("after-header", HEADER), ("by-one-byte", small.len() - 1)]
    {
        vectors.lone(&format!("cut-{place}"), damaged, 0, &small[..len]);
    }
    vectors.lone("appended-byte", damaged, 0, &[&small[..], &[0]].concat());
    let frame = |index: usize| &large[HEADER + index * FRAME..large.len().min(HEADER + (index + 1) * FRAME)];
    vectors.lone("second-chunk-flipped", damaged, CHUNK, &flipped(&large, HEADER + FRAME + 9));
    vectors.lone("last-chunk-cut-off", damaged, CHUNK, &large[..HEADER + 2 * FRAME]);
    vectors.lone("chunks-swapped", damaged, 0, &[&large[..HEADER], frame(1), frame(0), frame(2)].concat());

    // The plaintext is a count, 100 bytes of data, the trailer's length, the trailer of 123 bytes, and zeros.
    let edited = |edit: &dyn Fn(&mut Vec<u8>)| rewrite(owner.keys(), Layout::V1, &small, edit);
    vectors.lone("reencrypted-count-beyond-piece", damaged, 0, &edited(&|plain| plain[1] = 8));
    vectors.lone("reencrypted-trailer-too-long", damaged, 0, &edited(&|plain| plain[107] = 1));
    vectors.lone("reencrypted-padding-not-zero", damaged, 0, &edited(&|plain| plain[1000] = 1));
    vectors.lone("reencrypted-padding-too-long", damaged, 100, &edited(&|plain| plain.push(0)));
    vectors.lone("reencrypted-chunk-digest", damaged, 100, &edited(&|plain| plain[140] ^= 1));
    vectors.lone("reencrypted-signature", forged, 100, &edited(&|plain| plain[170] ^= 1));

    let made = |kind: Kind, signer: Option<&Authority<'_>>| {
        let (stream, mut sealed) = (Stream::create(kind, &target(owner.keys(), "staff")).unwrap(), Vec::new());
        stream.seal(&mut &pattern(100)[..], &mut sealed, Metadata::default(), signer, &mut work()).unwrap();
        sealed
    };
    let stranger = self::owner().issue("bob").unwrap();
    vectors.lone("unsigned", damaged, 100, &made(Kind::LoneFile, None));
    vectors.lone("signed-by-no-writer", forged, 100, &made(Kind::LoneFile, Some(&stranger.authority().unwrap())));
    vectors.lone("bare-store-object", forged, 0, &made(Kind::Object, None));
}

fn stores(vectors: &mut Vectors, forger: &Forger) {
    let (damaged, forged, incomplete) = (Some("damaged"), Some("forged"), Some("incomplete"));
    let sound = || {
        let files = [forger.file("a"), forger.file("b")];
        let objects = files.each_ref().map(|entry| entry.file().unwrap().own_object().unwrap().id);
        (forger.publish(vec![("staff", [&[entry("", Node::Folder)], &files[..]].concat())]), objects)
    };
    let change = |id, change: &dyn Fn(&[u8]) -> Vec<u8>| {
        _ = forger.disk.state().visible.objects.entry(id).and_modify(|bytes| *bytes = change(bytes))
    };
    sound();
    vectors.store("sound", None, &["a", "b"], forger);
    change(sound().1[0], &|bytes| flipped(bytes, 200));
    vectors.store("object-flipped", damaged, &["b"], forger);
    let [a, b] = sound().1;
    let other = forger.disk.image().objects[&b].clone();
    change(a, &|_| other.clone());
    vectors.store("object-replaced-by-its-twin", damaged, &["b"], forger);
    let [a, _] = sound().1;
    forger.disk.state().visible.objects.remove(&a);
    vectors.store("object-missing", incomplete, &["b"], forger);
    change(sound().0.indexes[0].root.id, &|bytes| flipped(bytes, 200));
    vectors.store("index-flipped", damaged, &[], forger);
    sound();
    forger.disk.state().visible.head.iter_mut().for_each(|head| *head = flipped(head, 106));
    vectors.store("head-flipped", damaged, &[], forger);
    sound();
    forger.disk.state().visible.head = None;
    vectors.store("head-missing", incomplete, &[], forger);
    forger.sign(&forger.owner.issue("alice").unwrap(), sound().0);
    vectors.store("signed-by-writer-who-is-not-its-maker", forged, &[], forger);
    forger.publish(vec![("staff", vec![forger.file("a")]), ("board", vec![forger.file("b")])]);
    vectors.store("label-beyond-writers-reach", forged, &[], forger);
    forger.publish(vec![("staff", vec![forger.file("../a")])]);
    vectors.store("path-leaves-folder", damaged, &[], forger);
    forger.publish(vec![("staff", vec![entry("a", Node::Symlink(b".."[..].into())), forger.file("a/b")])]);
    vectors.store("file-beneath-symlink", damaged, &[], forger);

    for (name, revoked, kind) in [("reader-revoked", "dave", Some("revoked")), ("writer-revoked", "bob", forged)] {
        let (mut owner, (head, _)) = (forger.owner.clone(), sound());
        owner.revoke(revoked).unwrap();
        let notice = forger.put_bytes(owner.notice().unwrap().unwrap().as_bytes().to_vec());
        forger.sign(&forger.bob, Head { notice: Some(notice), ..head });
        vectors.store(name, kind, &[], forger);
    }
}
