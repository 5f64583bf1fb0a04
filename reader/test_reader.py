"""Seal with treeseal, open with the reader, and compare with the source and with `treeseal open`.

Run: TREESEAL_BIN=path/to/treeseal python -m unittest discover -s reader
"""

import contextlib
import io
import itertools
import os
import shutil
import stat
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from unittest import mock

import treeseal_reader as reader
from treeseal_reader import C, G, B, F, H, u64

LABELS = ["board", "finance", "engineering", "payroll", "staff"]
POLICY = """
writers = ["alice"]
default_label = "staff"

[labels]
board = ["finance", "engineering"]
finance = ["payroll", "staff"]
engineering = ["staff"]
payroll = []
staff = []

[members]
alice = "board"
bob = "finance"
carol = ["finance", "engineering"]
dave = "engineering"
erin = "payroll"
frank = "staff"
""" + "".join(f'\n[[rule]]\npath = "/shared/{label}/"\nlabel = "{label}"\n' for label in LABELS)
REACH = {
    "owner": LABELS, "alice": LABELS, "bob": ["finance", "payroll", "staff"], "carol": LABELS[1:],
    "dave": ["engineering", "staff"], "erin": ["payroll"], "frank": ["staff"],
}


def setUpModule():
    global BINARY
    found = shutil.which(os.environ.get("TREESEAL_BIN", ""))
    if not found:
        raise RuntimeError("set TREESEAL_BIN to the treeseal binary")
    BINARY = os.path.abspath(found)


def snapshot(root):
    """Map each path at or beneath `root` to its mode, mtime and content."""
    found, pending = {}, [Path(root)] if os.path.lexists(root) else []
    for path in pending:
        status, content = path.lstat(), None
        if stat.S_ISLNK(status.st_mode):
            content = os.readlink(path)
        elif stat.S_ISDIR(status.st_mode):
            pending += path.iterdir()
        else:
            content = B(path.read_bytes())
        found[os.path.relpath(path, root)] = (status.st_mode, status.st_mtime_ns, content)
    return found


def contents(root):
    return {path: content for path, (_, _, content) in snapshot(root).items() if content is not None}


def write(path, data=b"data"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(data)


def flip(path, offset):
    with open(path, "r+b") as file:
        file.seek(offset, os.SEEK_END if offset < 0 else os.SEEK_SET)
        byte = file.read(1)[0]
        file.seek(-1, os.SEEK_CUR)
        file.write(bytes([byte ^ 1]))


def objects(store, kind):
    return sorted(path for path in Path(store).glob("objects/*/*") if path.read_bytes()[9] == kind)


class Case(unittest.TestCase):
    """Runs in a scratch folder with `src`, and with a keyring in `keys` for the owner and each member."""

    def setUp(self):
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(scratch.name)
        environment = mock.patch.dict(os.environ, {"HOME": scratch.name}, clear=True)
        environment.start()
        self.addCleanup(environment.stop)
        self.numbers = itertools.count()
        self.init("keys", POLICY)
        for label in LABELS:
            write(f"src/shared/{label}/file", label.encode())

    def init(self, folder, policy):
        write(f"{folder}/policy.toml", policy.encode())
        self.tool(f"init --policy {folder}/policy.toml -o {folder}/owner.keyring --no-passphrase")
        self.tool(f"issue --all -o {folder} -k {folder}/owner.keyring --no-passphrase")

    def tool(self, command, who=None, data=b"", code=0, state=None):
        arguments = command.split() + (["-k", f"keys/{who}.keyring"] if who else [])
        # A fresh state folder unless one is named, as the reader remembers nothing either.
        environment = {**os.environ, "TREESEAL_STATE_DIR": os.path.abspath(state or f"state{next(self.numbers)}")}
        result = subprocess.run([BINARY, *arguments], input=data, capture_output=True, env=environment)
        self.assertEqual(result.returncode, code, (arguments, result.stderr))

    def apply(self, policy):
        write("keys/policy.toml", policy.encode())
        self.tool("apply keys/policy.toml -o notice", "owner")

    def read(self, who, src, code=0, notice=None, dest=None):
        """Open with the reader, and return DEST."""
        keyring, dest = Path(f"keys/{who}.keyring"), dest or f"out{next(self.numbers)}"
        before = keyring.read_bytes()
        with contextlib.redirect_stderr(io.StringIO()) as errors, mock.patch("sys.stdin", io.StringIO()):
            result = reader.main([str(keyring), str(src), dest] + (["--notice", notice] if notice else []))
        self.errors = errors.getvalue()
        self.assertEqual(result, code, (who, src, self.errors))
        self.assertEqual(keyring.read_bytes(), before)
        self.assertEqual(list(Path().glob(".treeseal-*")), [])
        return dest

    def both(self, who, src, code=0, notice=None):
        """Open with the reader and with treeseal, which must agree, and return the reader's DEST."""
        ours, theirs = self.read(who, src, code, notice), f"out{next(self.numbers)}"
        # treeseal saves the notices that it takes in.
        shutil.copy(f"keys/{who}.keyring", "keys/copy.keyring")
        if notice:
            self.tool(f"refresh {notice}", "copy")
        self.tool(f"open {src} {theirs}", "copy", code=code)
        self.assertEqual(contents(ours), contents(theirs))
        if code == 0 and os.path.isdir(src) and os.listdir(ours):
            self.assertEqual(snapshot(ours), snapshot(theirs))
        return ours

    def check_reach(self, store, reach):
        for who, labels in reach.items():
            with self.subTest(who=who):
                expected = {f"shared/{label}/file": B(label.encode()) for label in labels}
                self.assertEqual(contents(self.both(who, store)), expected)


class LoneFiles(Case):
    def test_sizes_around_a_chunk(self):
        # Just below C, the trailer and then its length straddle two frames.
        for size in 0, 1, 800, C - 140, C - 100, C - 4, C - 2, C - 1, C, C + 1, 2 * C, 1_000_000:
            for writer in "owner", "alice":
                with self.subTest(size=size, writer=writer):
                    write("plain", os.urandom(size))
                    os.chmod("plain", 0o640)
                    self.tool("seal plain sealed --force", writer)
                    self.assertEqual(snapshot(self.both("frank", "sealed")), snapshot("plain"))

    def test_worked_sizes_from_a_pipe(self):
        for size, sealed in (0, 1_209), (800, 1_209), (5_000, 5_561), (C, 135_373), (1_000_000, 1_016_133):
            data = os.urandom(size)
            self.tool("seal - sealed --force", "owner", data)
            self.assertEqual(os.path.getsize("sealed"), sealed)
            self.assertEqual(Path(self.both("owner", "sealed")).read_bytes(), data)

    def test_mode_without_attributes_ignores_the_umask(self):
        self.tool("seal - sealed", "owner", b"data")
        self.addCleanup(os.umask, os.umask(0o277))
        self.assertEqual(stat.S_IMODE(os.stat(self.read("frank", "sealed")).st_mode), 0o600)

    def test_more_than_one_group(self):
        with open("plain", "wb") as file:
            for offset in 0, G * C - 2, (G + 1) * C + 5:
                file.seek(offset)
                file.write(b"mark")
        self.tool("seal plain sealed", "alice")
        # The limit on memory is half the file's size.
        limited = ["/bin/sh", "-c", 'ulimit -d 262144; exec "$@"', "sh", sys.executable, reader.__file__]
        subprocess.run([*limited, "keys/frank.keyring", "sealed", "out"], check=True)
        with open("plain", "rb") as expected, open("out", "rb") as found:
            while data := expected.read(C):
                self.assertTrue(data == found.read(C))
            self.assertEqual(found.read(), b"")

    def test_label_out_of_reach_and_another_owner(self):
        self.tool("seal - sealed --label finance", "owner", b"data")
        for who, labels in REACH.items():
            self.both(who, "sealed", 0 if "finance" in labels else 3)
        self.init("other", POLICY)
        self.tool("seal src store", "owner")
        self.both("../other/owner", "sealed", 3)
        self.both("../other/owner", "store", 3)
        self.tool("revoke bob -o notice -k other/owner.keyring")
        self.read("owner", "sealed", 3, "notice")

    def test_hidden_labels(self):
        self.init("hidden", "hide_labels = true\n" + POLICY)
        self.tool("seal - sealed --label finance", "../hidden/alice", b"data")
        self.assertEqual(Path("sealed").read_bytes()[123], 0)
        self.both("../hidden/bob", "sealed")
        self.both("../hidden/dave", "sealed", 3)
        self.tool("seal src store", "../hidden/owner")
        self.check_reach("store", {"../hidden/bob": REACH["bob"]})

    def test_damage(self):
        self.tool("seal - good", "alice", os.urandom(2 * C))
        good = Path("good").read_bytes()
        for offset in 0, 8, 9, 10, 11, 27, 43, 75, 123, 124, 130, 140, 165, C + 200, -1:
            write("bad", good)
            flip("bad", offset)
            self.assertFalse(os.path.lexists(self.both("bob", "bad", 4)))
        for data in b"", good[:100], good[:165], good[: 165 + C + 20], good[:-1], good + b"\0":
            write("bad", data)
            self.assertFalse(os.path.lexists(self.both("bob", "bad", 4)))


class Keyrings(Case):
    def setUp(self):
        super().setUp()
        self.tool("seal - sealed", "owner", b"data")

    def test_passphrase(self):
        write("phrase", "caf\u00e9 au lait, no sugar\n".encode())
        for who in "owner", "bob":
            self.tool(f"passphrase keys/{who}.keyring --new-passphrase-file phrase")
        self.read("bob", "sealed", 3)
        os.environb[b"TREESEAL_PASSPHRASE"] = b"wrong"
        self.read("bob", "sealed", 3)
        os.environb[b"TREESEAL_PASSPHRASE"] = "cafe\u0301 au lait, no sugar".encode()
        self.both("bob", "sealed")
        self.read("owner", "sealed")

    def test_unusable_passphrase_is_denied(self):
        write("phrase", b"tea with milk, no sugar\n")
        self.tool("passphrase keys/bob.keyring --new-passphrase-file phrase")
        with mock.patch("sys.stdin"), mock.patch("getpass.getpass", side_effect=EOFError) as prompt:
            with self.assertRaises(reader.Failure) as caught:
                reader.Keyring("keys/bob.keyring")
        prompt.assert_called_once()
        self.assertEqual(caught.exception.code, 3)
        os.environb[b"TREESEAL_PASSPHRASE"] = b"\xff"
        self.read("bob", "sealed", 3)

    def test_armor(self):
        text = Path("keys/bob.keyring").read_text()
        quoted = "Hello!\r\n" + "".join(f"> {line}\r\n" for line in text.splitlines())
        typo = text[:60] + ("A" if text[60] != "A" else "B") + text[61:]
        for armor, code in (quoted, 0), (text + text, 4), (text[:-40], 4), (typo, 4), ("", 4):
            write("keys/mailed.keyring", armor.encode("utf-16"))
            self.both("mailed", "sealed", code)


class Stores(Case):
    def test_every_keyring(self):
        for writer in "owner", "alice":
            self.tool(f"seal src {writer}-store", writer)
            self.check_reach(f"{writer}-store", REACH)

    def test_nothing_in_reach(self):
        shutil.rmtree("src/shared/payroll")
        self.tool("seal src store", "owner")
        self.assertEqual(os.listdir(self.both("erin", "store")), [])
        self.assertIn("warning", self.errors)

    def test_many_pages_and_odd_names(self):
        # Long targets fill more than two leaves, wherever the keyed boundaries fall.
        for i in range(600):
            os.symlink("t" * 1000, f"src/link{i}")
        names = ["new\nline", "\x1b[31m", "-rf", " ", "back\\slash", "...", "n" * 255, "a-b", "a/b", "a.b", "a0"]
        if sys.platform != "darwin":
            names += map(os.fsdecode, [b"\xff\xfe/\x80", "\u00e9".encode(), "e\u0301".encode()])
        for name in names:
            write(f"src/{name}", os.fsencode(name))
        write("src/zero", b"")
        write("src/large", os.urandom(3 * C + 1))
        os.makedirs("src/only/empty")
        os.symlink("../outside", "src/up")
        for path, mode in ("", 0o750), ("a", 0o555), ("a/b", 0o400), ("large", 0o755), ("only/empty", 0o1777):
            os.chmod(f"src/{path}", mode)
        os.utime("src/zero", ns=(0, -1_500_000_001))
        self.tool("seal src store", "owner")
        self.assertGreaterEqual(len(objects("store", 3)), 2 * len(LABELS) + 2)
        self.assertEqual(snapshot(self.both("owner", "store")), snapshot("src"))
        self.both("frank", "store")

    def test_renamed_and_touched_files(self):
        self.tool("seal src store", "owner")
        os.rename("src/shared/staff/file", "src/moved")
        os.chmod("src/shared/board/file", 0o600)
        os.utime("src/shared/board/file", (1, 1))
        self.tool("seal src store", "owner")
        self.assertEqual(snapshot(self.both("alice", "store")), snapshot("src"))

    def test_never_overwrites(self):
        self.tool("seal src store", "owner")
        self.tool("seal - sealed", "owner")
        write("dest/mine")
        os.symlink("nowhere", "dangling")
        before = snapshot("dest")
        for src, dest in ("store", "dest"), ("store", "dest/mine"), ("sealed", "dest/mine"), ("sealed", "dangling"):
            self.read("owner", src, 1, dest=dest)
        self.assertEqual(snapshot("dest"), before)
        self.assertFalse(os.path.lexists("nowhere"))

    def test_only_a_new_destination_gets_the_attributes(self):
        os.chmod("src", 0o755)
        os.utime("src", (1, 1))
        self.tool("seal src store", "owner")
        expected = snapshot("src")
        self.assertEqual(snapshot(self.read("owner", "store", dest="new/dest")), expected)
        os.mkdir("mine")
        os.chmod("mine", 0o710)
        found = snapshot(self.read("owner", "store", dest="mine"))
        mode, mtime, _ = found.pop(".")
        self.assertEqual(stat.S_IMODE(mode), 0o710)
        self.assertNotEqual(mtime, expected.pop(".")[1])
        self.assertEqual(found, expected)

    def test_file_system_without_hard_links(self):
        self.tool("seal src store", "owner")
        with mock.patch("os.link", side_effect=PermissionError):
            self.assertEqual(snapshot(self.read("owner", "store")), snapshot("src"))

    def test_goes_on_past_damaged_and_missing_objects(self):
        write("src/\x1b[31m", os.urandom(2 * C))
        self.tool("seal src store", "owner")
        *_, other, victim = sorted(objects("store", 2), key=os.path.getsize)
        expected = contents("src")
        del expected["\x1b[31m"]
        for harm in lambda: flip(victim, -1), lambda: shutil.copy(other, victim), victim.unlink:
            harm()
            self.assertEqual(contents(self.both("owner", "store", 4)), expected)
            self.assertIn(r"'\x1b[31m'", self.errors)

    def test_goes_on_past_a_damaged_index_page(self):
        self.tool("seal src store", "owner")
        for page in objects("store", 3):
            flip(page, -1)
            self.assertGreaterEqual(len(contents(self.read("owner", "store", 4))), len(LABELS) - 1)
            flip(page, -1)

    def test_damaged_head(self):
        self.tool("seal src store", "owner")
        for offset in 0, 10, 110, 200, -70, -1:
            flip("store/head", offset)
            self.both("owner", "store", 4)
            flip("store/head", offset)
        os.remove("store/head")
        self.read("owner", "store", 4)

    def test_parts_are_not_lone_files(self):
        self.tool("seal src store", "owner")
        for kind in 2, 3:
            self.both("owner", objects("store", kind)[0], 4)


class Notices(Case):
    def setUp(self):
        super().setUp()
        shutil.copy("keys/owner.keyring", "keys/backup.keyring")
        self.tool("seal src store", "owner")

    def check_revocations(self, options):
        reach = {**REACH, "backup": LABELS}
        for revoked in "dave", "bob":
            self.tool(f"revoke {revoked}", "owner")
            self.check_reach("store", {"owner": LABELS})
            self.tool(f"rekey store {options}", "owner")
            del reach[revoked]
            self.check_reach("store", reach)
            self.assertFalse(os.path.lexists(self.both(revoked, "store", 3)))

    def test_eager_rekey(self):
        self.check_revocations("")

    def test_lazy_rekey(self):
        self.check_revocations("--lazy")

    def test_changed_policy(self):
        self.apply(POLICY.replace('frank = "staff"', 'frank = "finance"').replace('bob = "finance"', 'bob = "staff"'))
        self.tool("rekey store --lazy --allow-wider", "owner")
        self.check_reach("store", {**REACH, "frank": REACH["bob"], "bob": REACH["frank"]})

    def test_lone_files_across_a_rotation(self):
        self.tool("seal - old", "alice", b"old")
        self.tool("revoke dave -o notice", "owner")
        self.tool("seal - new", "owner", b"new")
        self.both("frank", "new", 3)
        self.both("backup", "new")
        for sealed in "old", "new":
            self.both("frank", sealed, notice="notice")
        self.read("dave", "old", 3, "notice")
        flip("notice", 100)
        self.read("frank", "new", 4, "notice")

    def test_missing_notice(self):
        self.tool("revoke dave", "owner")
        self.tool("rekey store", "owner")
        objects("store", 5)[0].unlink()
        self.both("frank", "store", 4)
        self.read("owner", "store")

    def test_writer_added_later(self):
        self.apply(POLICY.replace('writers = ["alice"]', 'writers = ["alice", "bob"]'))
        self.tool("refresh notice", "bob")
        self.tool("seal - sealed", "bob", b"data")
        write("bobs/file")
        self.tool("seal bobs bobs-store", "bob")
        for who in "frank", "backup", "owner":
            self.both(who, "sealed")
            self.assertEqual(snapshot(self.both(who, "bobs-store")), snapshot("bobs"))

    def test_revoked_writer(self):
        self.tool("seal src alices", "alice")
        self.tool("seal - sealed", "alice", b"data")
        self.tool("revoke alice -o notice", "owner")
        for src in "alices", "sealed":
            self.both("bob", src)
            self.both("bob", src, 4, "notice")
            self.both("owner", src, 4)
        # treeseal takes over only a version that has been looked at on the same machine.
        self.tool("open alices looked --allow-former-writer", "owner", state="machine")
        self.tool("rekey alices --take-over", "owner", state="machine")
        self.check_reach("alices", {"bob": REACH["bob"]})

    def test_forked_history(self):
        self.tool("revoke dave", "owner")
        self.tool("rekey store", "owner")
        self.tool("revoke erin", "backup")
        self.both("backup", "store", 4)


def u32(n):
    return n.to_bytes(4, "little")


def blob(data):
    return u64(len(data)) + data


def many(items):
    return u64(len(items)) + b"".join(items)


def entry(path, node):
    return blob(path) + (0o755).to_bytes(2, "little") + bytes(12) + node


SYMLINK, EMPTY, FOLDER = u32(1) + blob(b".."), u32(2), u32(3)


class Forgeries(Case):
    """Faults that decrypt, which only someone with a key can make."""

    def setUp(self):
        super().setUp()
        self.take_header()

    def take_header(self):
        """Forge under the current tag of `staff` from now on."""
        self.keyring = reader.Keyring("keys/owner.keyring")
        self.tool("seal - sealed --force", "owner", b"data")
        self.header = Path("sealed").read_bytes()[:165]
        self.tag = self.header[27:43]

    def encrypt(self, kind, count, stream):
        """Make a sealed file of one frame."""
        start = self.header[:9] + bytes([kind]) + self.header[10:-36]
        start += B(start)[:4]
        key = self.keyring.keys[self.tag]
        cipher = reader.ChaCha20Poly1305(F(key, "file key", start))
        return start + F(key, "commitment", start) + cipher.encrypt(bytes(11) + b"\1", u32(count) + stream, None)

    def page(self, store, data, metadata=blob(b"") + b"\0", seal=b"\0"):
        trailer = metadata + many([]) + many([B(data)]) + seal
        stream = data + u32(len(trailer)) + trailer
        sealed = self.encrypt(3, len(data), stream.ljust(reader.padme(len(stream), 1024), b"\0"))
        name = os.urandom(16)
        write(f"{store}/objects/{name[:1].hex()}/{name[1:].hex()}", sealed)
        return name + u32(len(sealed)) + B(sealed)

    def store(self, *leaves, signing=None, files=0, **page):
        """Make a store of one index from lists of (path, node)."""
        store, links = f"store{next(self.numbers)}", []
        for leaf in leaves:
            link = self.page(store, u32(1) + many([entry(*item) for item in leaf]), **page)
            links.append(blob(leaf[0][0] if leaf else b"") + link)
        index = self.tag + u64(files) + self.page(store, u32(0) + many(links))
        signing = reader.Ed25519PrivateKey.from_private_bytes(signing or F(self.keyring.seed, "signing", bytes(16)))
        key = signing.public_key().public_bytes_raw()
        head = (b"TREESEAL\1\4" + self.keyring.owner_id + key + bytes(16) + key + u64(1) + many([]) + b"\0"
                + bytes(32) + blob(b"") + many([index]))
        write(f"{store}/head", head + signing.sign(H("head", head)))
        return store

    def certified(self, signing, serial, tags):
        """Make an empty lone file, sealed with the secret `signing` under a certificate from the owner."""
        private = reader.Ed25519PrivateKey.from_private_bytes
        owner, signer = private(F(self.keyring.seed, "signing", bytes(16))), private(signing)
        claim = blob(b"writer") + signer.public_key().public_bytes_raw() + u64(serial) + many(tags)
        certificate = b"\1" + claim + owner.sign(H("certificate", claim))
        metadata = blob(b"") + b"\0"
        signature = signer.sign(H("lone file", self.header, metadata, H("content", u64(0), b"", b""), certificate))
        trailer = metadata + many([]) + many([]) + b"\1" + certificate + signature
        name = f"lone{next(self.numbers)}"
        write(name, self.encrypt(1, 0, (u32(len(trailer)) + trailer).ljust(1024, b"\0")))
        return name

    def test_certificate_of_an_unknown_writer(self):
        signing = os.urandom(32)
        self.both("frank", self.certified(signing, 1, [self.tag]))
        self.both("frank", self.certified(signing, 0, [self.tag]), 4)
        self.both("frank", self.certified(signing, 1, [bytes(16)]), 4)

    def test_newer_certificate_for_a_retired_tag(self):
        alice = reader.read_keyring_body("keys/alice.keyring").writer.signing
        unknown, listed = (self.certified(signing, 2, [self.tag]) for signing in (os.urandom(32), alice))
        self.tool("revoke dave -o notice", "owner")
        self.both("frank", unknown)
        self.both("frank", unknown, 4, "notice")
        self.both("owner", unknown, 4)
        self.both("frank", listed, notice="notice")

    def test_newer_certificate_of_a_former_writer(self):
        alice = reader.read_keyring_body("keys/alice.keyring").writer.signing
        self.tool("revoke alice -o notice", "owner")
        self.take_header()
        for signing, code in (os.urandom(32), 0), (alice, 4):
            sealed = self.certified(signing, 2, [self.tag])
            self.both("frank", sealed, code, "notice")
            self.both("owner", sealed, code)

    def test_index_page_of_another_owner(self):
        self.header = self.header[:11] + bytes(16) + self.header[27:]
        self.both("frank", self.store([(b"", FOLDER)]), 4)

    def test_entry_with_a_tag_out_of_reach(self):
        self.tool("seal - other --label finance", "owner")
        self.tool("seal src real", "owner")
        tag = Path("other").read_bytes()[27:43]
        [path] = [path for path in objects("real", 2) if path.read_bytes()[27:43] == tag]
        with open(path, "rb") as file:
            sealed = reader.unseal(file, self.keyring, 2, len)
        node = (u32(0) + bytes.fromhex(path.parent.name + path.name) + tag + u64(sealed.size) + sealed.digest
                + H("envelope", sealed.header, sealed.metadata.raw)[:16] + bytes(20))
        store = self.store([(b"", FOLDER), (b"a", node), (b"b", SYMLINK)], files=1)
        write(store / path.relative_to("real"), path.read_bytes())
        self.assertEqual(contents(self.both("bob", store)), {"a": B(b"finance"), "b": ".."})
        self.assertEqual(contents(self.both("frank", store, 3)), {"b": ".."})

    def test_streams(self):
        with open("sealed", "rb") as file:
            _, _, key = reader.read_header(file, self.keyring, 1, None)
            [(_, stream)] = reader.read_frames(file, key)
        write("forged", self.encrypt(1, 4, stream))
        self.both("frank", "forged")
        changed = b"fake" + stream[4:]
        for count, forged in [
            (3, stream), (C, stream), (4, stream[:-1]), (4, stream + b"\0"), (4, stream[:-1] + b"\1"),
            (4, changed), (4, changed.replace(B(b"data"), B(b"fake"))),
        ]:
            write("forged", self.encrypt(1, count, forged))
            self.assertFalse(os.path.lexists(self.both("frank", "forged", 4)))

    def test_indexes(self):
        top = (b"", FOLDER)
        sound = [top, (b"a", EMPTY), (b"b", SYMLINK)]
        self.both("frank", self.store(sound))
        self.both("frank", self.store(sound, signing=os.urandom(32)), 4)
        self.both("frank", self.store(sound, seal=b"\1\0" + bytes(64)), 4)
        paths = b"../escaped", os.fsencode(os.path.abspath("escaped")), b"a//b", b"a/.", b"a\0", b"a/" * 1024 + b"a"
        for leaves in [
            *([[top, (path, EMPTY)]] for path in paths),
            [[top, (b"a", SYMLINK), (b"a/escaped", EMPTY)]], [[top, (b"a", SYMLINK), (b"a/escaped/b", EMPTY)]],
            [[top, (b"b", EMPTY), (b"a", EMPTY)]], [[top, (b"a", EMPTY)], [(b"a", EMPTY)]], [[top], []],
            [[(b"", EMPTY)]], [[top, (b"a", u32(1) + blob(b""))]], [[top, (b"a", u32(4))]],
        ]:
            with self.subTest(leaves=leaves):
                self.both("frank", self.store(*leaves), 4)
                self.assertFalse(os.path.lexists("escaped"))

    def test_points_of_small_order(self):
        identity, order_8 = b"\1" + bytes(31), "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05"
        with self.assertRaises(reader.Failure):
            reader.verify(identity, identity + bytes(32), bytes(32))
        self.assertTrue(reader.small_order(bytes(32)))
        self.assertTrue(reader.small_order(bytes.fromhex(order_8)))


if __name__ == "__main__":
    unittest.main()
