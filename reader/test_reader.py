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
import tracemalloc
import unittest
from pathlib import Path
from unittest import mock

import zstandard

import treeseal_reader as reader
from treeseal_reader import C, G, B, F, H, u64

V1 = Path(__file__).resolve().parent.parent / "tests" / "fixtures" / "v1"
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

    def test_history(self):
        write("src/gone/file")
        self.tool("seal src store --keep forever", "alice")
        before = snapshot("src")
        shutil.rmtree("src/gone")
        write("src/shared/staff/file", b"changed")
        self.tool("seal src store", "alice")
        write("src/new")
        self.tool("seal src store", "owner")
        self.assertEqual(snapshot(self.both("owner", "store")), snapshot("src"))
        self.assertEqual(contents(self.both("frank", "store")), {"new": B(b"data"), "shared/staff/file": B(b"changed")})
        self.tool("open store first --at 1", "owner")
        self.assertEqual(snapshot("first"), before)

    def test_label_that_left_the_policy(self):
        self.tool("seal src store --keep forever", "owner")
        shutil.rmtree("src/shared/payroll")
        self.tool("seal src store --allow-delete", "owner")
        gone = 'payroll = []', '"payroll", ', '[[rule]]\npath = "/shared/payroll/"\nlabel = "payroll"'
        policy = POLICY.replace('erin = "payroll"', 'erin = "staff"')
        for text in gone:
            policy = policy.replace(text, "")
        self.apply(policy)
        self.tool("rekey store", "owner")
        vault = reader.HKDF(reader.SHA256(), 32, None, blob(b"treeseal v2 vault"))
        self.assertIn(vault.derive(reader.Keyring("keys/owner.keyring").seed)[:16], Path("store/head").read_bytes())
        self.check_reach("store", {"owner": set(LABELS) - {"payroll"}, "bob": ["finance", "staff"]})

    @unittest.skipIf(sys.platform == "darwin", "the stores hold a name that is not UTF-8")
    def test_migrated_fixtures(self):
        for name, writer, member in ("by-writer", "writer", "reader"), ("lazy", "owner-later", "reader-later"):
            with self.subTest(store=name):
                shutil.copytree(V1 / "stores" / name, name)
                for who in writer, member:
                    shutil.copy(V1 / "keyrings" / who, f"keys/{who}.keyring")
                src = self.both(writer, name)
                old = set(objects(name, 2))
                write(f"{src}/added")
                self.tool(f"seal {src} {name} --keep forever --lazy", writer)
                self.assertEqual(Path(name, "head").read_bytes()[8], 2)
                self.assertLessEqual(old, set(objects(name, 2)))
                self.assertEqual(snapshot(self.both(writer, name)), snapshot(src))
                staff = {path: item for path, item in contents(src).items() if not path.startswith("finance/")}
                self.assertEqual(contents(self.both(member, name)), staff)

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
        self.tool("seal src store --no-pack", "owner")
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


class Forging(Case):
    def setUp(self):
        super().setUp()
        self.take_header()

    def take_header(self):
        """Forge under the current tag of `staff` from now on."""
        self.keyring = reader.Keyring("keys/owner.keyring")
        self.tool("seal - sealed --force", "owner", b"data")
        self.header = Path("sealed").read_bytes()[:165]
        self.tag = self.header[27:43]

    def encrypt(self, kind, count, stream, *more):
        """Make a sealed file of one frame, and of one more for each further (count, piece)."""
        start = self.header[:9] + bytes([kind]) + self.header[10:-36]
        start += B(start)[:4]
        key = self.keyring.keys[self.tag]
        cipher = reader.ChaCha20Poly1305(F(key, "file key", start))
        return start + F(key, "commitment", start) + b"".join(
            cipher.encrypt(u64(i) + bytes([0, 0, 0, i == len(more)]), u32(n) + piece, None)
            for i, (n, piece) in enumerate([(count, stream), *more]))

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


class Forgeries(Forging):
    """Faults that decrypt, which only someone with a key can make."""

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

    def test_wrong_wrap(self):
        good, recover = self.header, reader.ChaCha20Poly1305(F(self.keyring.seed, "recover", self.tag))
        for wrap in bytes(48), recover.encrypt(bytes(12), bytes(32), None):
            self.header = good[:75] + wrap + good[123:]
            lone = self.certified(os.urandom(32), 2, [self.tag])
            for who, src in itertools.product(["frank", "owner"], [lone, self.store([(b"", FOLDER)])]):
                self.both(who, src, 4)
                self.assertIn("wrap", self.errors)
        # Of a retired tag, only the owner can tell.
        store = self.store([(b"", FOLDER)])
        self.tool("revoke dave -o notice", "owner")
        self.read("frank", store, 0, "notice")
        self.read("owner", store, 4)

    def test_entry_with_a_tag_out_of_reach(self):
        self.tool("seal - other --label finance", "owner")
        self.tool("seal src real --no-pack", "owner")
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

    def test_leaves_out_of_order(self):
        a, b, c = ((name, SYMLINK) for name in (b"a", b"b", b"c"))
        self.assertEqual(contents(self.both("frank", self.store([a, c], [b]), 4)), {"b": ".."})
        self.assertEqual(contents(self.both("frank", self.store([b], [a]), 4)), {})

    def test_points_of_small_order(self):
        identity, order_8 = b"\1" + bytes(31), "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05"
        with self.assertRaises(reader.Failure):
            reader.verify(identity, identity + bytes(32), bytes(32))
        self.assertTrue(reader.small_order(bytes(32)))
        self.assertTrue(reader.small_order(bytes.fromhex(order_8)))


def public(signing):
    return reader.Ed25519PrivateKey.from_private_bytes(signing).public_key().public_bytes_raw()


def sign(signing, context, body):
    return reader.Ed25519PrivateKey.from_private_bytes(signing).sign(H(context, body, version=2))


def entry2(path, node, since=1, until=0, extras=0):
    return path, entry(path, u64(since) + u64(until) + bytes(8) + u32(extras) + node)


def chunked(data):
    return [data[at : at + C] for at in range(0, len(data), C)]


def digests(data):
    """The trailer's two lists for `data`, and its content digest."""
    chunks, group = list(map(B, chunked(data))), reader.G
    grouped = len(data) // (C * group) * group
    blocks = [B(b"".join(chunks[at : at + group])) for at in range(0, grouped, group)]
    return blocks, chunks[grouped:], H("content", u64(len(data)), b"".join(blocks), b"".join(chunks[grouped:]))


TOP = entry2(b"", FOLDER)


class Forging2(Forging):
    def setUp(self):
        super().setUp()
        self.owner = F(self.keyring.seed, "signing", bytes(16))
        self.alice = reader.read_keyring_body("keys/alice.keyring").writer.signing
        os.makedirs("pool/objects")

    def object(self, data, used=None):
        """Seal `data` for all later stores, and return its `Object`."""
        blocks, chunks, digest = digests(data)
        metadata, pieces = blob(b"\0") + b"\0", []
        full = chunked(data[: len(data) // C * C])
        for j, chunk in enumerate(full, 1):
            pieces.append((C, chunk))
            if j % reader.G == 0:
                pieces.append((0, b"".join(map(B, full[j - reader.G : j])).ljust(C, b"\0")))
        trailer = metadata + many(blocks) + many(chunks) + b"\0"
        rest, before = data[len(full) * C :] + u32(len(trailer)) + trailer, len(pieces) * C
        rest = rest.ljust(reader.padme(before + len(rest), 1024) - before, b"\0")
        pieces += [(0 if i else len(data) % C, piece) for i, piece in enumerate(chunked(rest))]
        sealed, name = self.encrypt(2, *pieces[0], *pieces[1:]), os.urandom(16)
        write(f"pool/objects/{name[:1].hex()}/{name[1:].hex()}", sealed)
        envelope = H("envelope", sealed[:165], metadata)[:16]
        return name + self.tag + u64(len(data)) + digest + envelope + u64(len(data) if used is None else used)

    def store2(self, entries=(TOP,), objects=(), extras=(), versions=((1, 1),), leaf=None, root=None, signing=None,
               maker=None, chartering=None, epoch=0, base=0, notice=0, access=u32(0), serial=1, oldest=0,
               tags=None, section=lambda signed: signed, charter=lambda signed: signed):
        """Make a format 2 store of one leaf. `section` and `charter` may spoil those parts once they are signed."""
        store = shutil.copytree("pool", f"store{next(self.numbers)}")
        signing = signing or self.owner
        maker = maker or signing
        chartering = chartering or (self.owner if epoch else maker)
        leaf = leaf or u32(3) + many(objects) + many(extras) + many([item for _, item in entries])
        versions = [u64(number) + bytes(12) + public(signing)[:8] + bytes([kept]) for number, kept in versions]
        leaves = many([blob(entries[0][0]) + self.page(store, leaf)])
        link = self.page(store, root(leaves) if root else u32(2) + leaves + many([]) + many(versions) + many([]))
        body = self.keyring.owner_id + public(maker) + bytes(16) + u64(epoch) + u64(base) + u64(notice) + access
        digest = H("charter", body, version=2)
        sections = [digest + tag + u64(0) + link + u64(0) + many([]) for tag in tags or [self.tag]]
        head = (b"TREESEAL\2\4" + public(signing) + u64(serial) + many([]) + b"\0" + u64(oldest)
                + 2 * (bytes(32) + blob(b"")) + charter(body + public(chartering) + sign(chartering, "charter", body))
                + many([section(item + public(signing) + sign(signing, "section", item)) for item in sections]))
        write(f"{store}/head", head + sign(signing, "head", head))
        return store


class Forgeries2(Forging2):
    def refused(self, message, **fault):
        with self.subTest(message, fault=list(fault)):
            self.assertEqual(contents(self.both("frank", self.store2(**fault), 4)), {})
            self.assertIn(message, self.errors)

    def test_sound_heads(self):
        for options in [
            {}, dict(signing=self.alice), dict(signing=self.alice, epoch=1), dict(maker=self.alice),
            dict(epoch=1, access=u32(1)), dict(epoch=1, access=u32(2)), dict(oldest=1),
            dict(epoch=1, base=5, serial=5), dict(epoch=1, base=5, serial=5 + 2**32),
        ]:
            with self.subTest(options=list(options)):
                store = self.store2([TOP, entry2(b"a", SYMLINK)], **options)
                self.assertEqual(contents(self.both("frank", store)), {"a": ".."})

    def test_charters(self):
        self.refused("bad signature", charter=lambda signed: signed[:-32] + bytes(32))
        self.refused("charter has the wrong signer", maker=self.alice, chartering=self.owner)
        self.refused("charter has the wrong signer", signing=self.alice, chartering=self.alice, epoch=1)
        for fault in dict(base=1), dict(notice=1), dict(access=u32(2)):
            self.refused("first charter", **fault)
        self.refused("outside its epoch", epoch=1, base=2)
        self.refused("outside its epoch", serial=2**32 + 1)
        self.refused("oldest version", oldest=2)
        self.refused("newer notice", epoch=1, notice=1)
        self.tool("revoke dave -o notice", "owner")
        self.both("frank", self.store2(epoch=1, notice=1), notice="notice")

    def test_signers(self):
        self.refused("may not write", signing=os.urandom(32))
        self.refused("may not write", signing=self.alice, maker=self.owner)
        self.refused("may not write", signing=self.alice, tags=[bytes(16), self.tag])
        for access in 1, 2:
            self.refused("may not write", signing=self.alice, epoch=1, access=u32(access))

    def test_sections(self):
        def signed_by(signing, body):
            return body + public(signing) + sign(signing, "section", body)

        def spoil(tag):
            return lambda signed: signed[:-32] + bytes(32) if signed[32:48] == tag else signed

        self.refused("another charter", section=lambda signed: signed_by(self.owner, bytes(32) + signed[32:-96]))
        self.refused("section has the wrong signer", section=lambda signed: signed_by(self.alice, signed[:-96]))
        self.refused("out of order", tags=[self.tag, self.tag])
        self.refused("out of order", tags=[self.tag, bytes(16)])
        self.refused("bad signature", section=spoil(self.tag))
        self.both("frank", self.store2(tags=[bytes(16), self.tag], section=spoil(bytes(16))))

    def test_later_format(self):
        later = self.store2()
        flip(f"{later}/head", 8)
        self.assertFalse(os.path.lexists(self.read("frank", later, 4)))
        self.assertIn("upgrade the reader", self.errors)

    def test_pages(self):
        for versions in [], [(1, 0)], [(2, 1)], [(1, 1), (1, 1)], [(1, 1), (0, 1)]:
            self.refused("versions", versions=versions)
        self.both("frank", self.store2(versions=[(0, 0), (1, 1)]))
        version = u64(1) + bytes(20) + b"\1"
        self.refused("garbage", root=lambda leaves: u32(2) + leaves + many([]) + many([version]) + many([bytes(16)]))
        self.refused("not a root of format 2", root=lambda leaves: u32(0) + leaves)
        self.refused("not a leaf of format 2", leaf=u32(1) + many([entry(b"", FOLDER)]))
        for message, bad in [
            ("not of the present", entry2(b"b", EMPTY, since=2)), ("not of the present", entry2(b"b", EMPTY, 0, 1)),
            ("out of order", entry2(b"a", EMPTY)), ("invalid path", entry2(b"b/../../escaped", EMPTY)),
            ("beneath", entry2(b"a/escaped", EMPTY)), ("unknown alternative", entry2(b"b", u32(5))),
        ]:
            self.refused(message, entries=[TOP, entry2(b"a", SYMLINK), bad])

    def test_object_of_another_label(self):
        staff = self.header
        self.tool("seal - other --label board", "owner")
        self.header = Path("other").read_bytes()[:165]
        self.tag = self.header[27:43]
        item = self.object(b"data")
        self.header, self.tag = staff, staff[27:43]
        own = self.store2([TOP, entry2(b"a", u32(0) + item[:-8] + bytes(16)), entry2(b"b", SYMLINK)])
        packed = self.store2([TOP, entry2(b"a", extents(b"data", plain(0, 4)))], [item])
        for who in "owner", "alice", "frank":
            for store in own, packed:
                self.assertEqual(contents(self.both(who, store, 4)), {})
                self.assertIn("another label", self.errors)
        # An object that no extent names is not checked.
        self.both("frank", self.store2([TOP, entry2(b"b", SYMLINK)], [item]))

    def test_extras_are_ignored(self):
        def extras(user):
            return ((0o6000).to_bytes(2, "little") + u32(7) + u32(7) + blob(user) + blob(b"group")
                    + many([blob(b"user.name") + blob(b"value")]) + b"\1" + bytes(16))

        node = u32(0) + self.object(b"data")[:-8] + bytes(16)
        entries = [TOP, entry2(b"a", node, extras=1), entry2(b"b", node, extras=1)]
        dest = self.read("frank", self.store2(entries, extras=[extras(b"user")]))
        self.assertEqual(contents(dest), {"a": B(b"data"), "b": B(b"data")})
        status = os.stat(f"{dest}/a")
        self.assertEqual((stat.S_IMODE(status.st_mode), status.st_nlink), (0o755, 1))
        for listed, message in ([], "extras are not listed"), ([extras(b"\xff")], "UTF-8"):
            self.both("frank", self.store2(entries, extras=listed), 4)
            self.assertIn(message, self.errors)


def extents(data, *parts):
    return u32(4) + u64(len(data)) + digests(data)[2] + bytes(16) + many(parts)


def hole(length):
    return u32(0) + u64(length)


def plain(offset, length, item=0):
    return u32(1) + u32(item) + u64(offset) + u64(length)


def frame(offset, length, stored):
    return u32(2) + u32(0) + u64(offset) + u64(length) + u64(stored)


def tabled(offset, length, stored, table, item=0):
    return u32(3) + u32(item) + u64(offset) + u64(length) + u64(stored) + u64(table)


def compress(data, **options):
    return zstandard.ZstdCompressor(**options).compress(data)


class Extents(Forging2):
    def forge(self, nodes, *packs):
        entries = [entry2(name.encode(), node) for name, node in sorted(nodes.items())]
        return self.store2([TOP, *entries], list(map(self.object, packs)))

    def check(self, files, *packs, opener=Case.both):
        """`files` maps each name to its data and then its extents."""
        dest = opener(self, "frank", self.forge({name: extents(*file) for name, file in files.items()}, *packs))
        self.assertEqual(contents(dest), {name: B(file[0]) for name, file in files.items()})
        return dest

    def spoils(self, message, node, pack, left=("link",)):
        with self.subTest(message):
            dest = self.both("frank", self.forge({"file": node, "link": SYMLINK}, pack), 4)
            self.assertIn(message, self.errors)
            self.assertEqual(os.listdir(dest), list(left))

    def test_plain_ranges_and_holes(self):
        a, b = os.urandom(2 * C + 9), os.urandom(C)
        dest = self.check({
            "empty": [b""], "nothing": [b"", plain(len(a), 0)], "whole": [a, plain(0, len(a))],
            "straddling": [a[C - 2 : C + 2], plain(C - 2, 4)], "zeros": [bytes(5), hole(5)],
            "mixed": [bytes(C) + a[3 : C + 3] + b + bytes(64 * C + 1),
                      hole(C), plain(3, C), plain(0, C, 1), hole(64 * C + 1)],
        }, a, b)
        if sys.platform == "linux":
            self.assertLess(os.stat(f"{dest}/mixed").st_blocks * 512, 16 * C)

    def test_content_digest_of_groups_is_that_of_treeseal(self):
        for size in G * C - 1, G * C:
            with open("plain", "wb") as file:
                file.truncate(size)
            self.tool("seal plain sealed --force", "owner")
            with open("sealed", "rb") as file:
                digest = reader.unseal(file, self.keyring, 1, len).digest
            os.remove("sealed")
            store = self.forge({"file": u32(4) + u64(size) + digest + bytes(16) + many([hole(size)])})
            self.assertEqual(os.path.getsize(self.read("frank", store) + "/file"), size)

    def test_ranges_in_groups(self):
        # With groups of two chunks, a block is short of a frame, so the zeros that `object` adds are cut off.
        data, real = os.urandom(5 * C + 7), reader.Ranges.frame

        def short_blocks(ranges, i):
            count, piece = real(ranges, i)
            return count, piece[:64] if i in (2, 5) else piece

        with mock.patch.object(reader, "G", 2), mock.patch.object(reader.Ranges, "frame", short_blocks):
            # Two extents each, since a packed file is read without blocks.
            self.check({"all": [data, plain(0, C), plain(C, 4 * C + 7)],
                        "part": [data[4 * C - 1 :], plain(4 * C - 1, C), plain(5 * C - 1, 8)]}, data, opener=Case.read)

    def test_zstd_frames(self):
        for data in b"text" * 99, bytes(8 * C), os.urandom(C) + b"text" * C + b"end":
            for options in {}, dict(write_checksum=True, write_content_size=False):
                stored = compress(data, **options)
                self.check({"file": [data, frame(3, len(data), len(stored))]}, b"pad" + stored + b"pad")

    def test_chunk_tables(self):
        chunks = [b"a" * C, os.urandom(C), b"end" * 99]
        stored = [compress(chunks[0]), chunks[1], compress(chunks[2])]
        body, data = b"pad" + b"".join(stored), b"".join(chunks)
        table = b"".join(u32(len(item)) + B(chunk) for item, chunk in zip(stored, chunks))
        self.check({
            "whole": [data, tabled(3, len(data), len(body) - 3, len(body))],
            "later": [bytes(C) + data[C:], hole(C),
                      tabled(3 + len(stored[0]), len(data) - C, C + len(stored[2]), len(body) + 36)],
        }, body + table)

    def test_faults_that_spoil_the_leaf(self):
        for message, node in [
            ("add up", extents(b"data", plain(0, 3))), ("not listed", extents(b"data", plain(0, 4, 1))),
            ("within a chunk", extents(b"data", plain(0, 2), plain(2, 2))),
            ("not the last", extents(b"data", hole(0), plain(0, 4))),
            ("only extent", extents(bytes(C) + b"data", hole(C), frame(0, 4, 3))),
            ("not shorter", extents(b"data", frame(0, 4, 4))),
            ("gives more", extents(bytes(8 * C + 1), frame(0, 8 * C + 1, 40))),
            ("outside", extents(b"data", plain(37, 4))), ("outside", extents(bytes(99), frame(0, 99, 41))),
            ("outside", extents(b"data", tabled(0, 4, 4, 5))), ("outside", extents(b"data", tabled(37, 4, 4, 0))),
            ("longer", extents(b"data", tabled(0, 4, 5, 0))),
            ("larger", u32(4) + u64(2**47 + 1) + bytes(48) + many([hole(2**47 + 1)])),
        ]:
            self.spoils(message, node, b"data" * 10, left=())

    def test_table_of_too_many_chunks(self):
        node = u32(4) + u64(4096 * C + 1) + bytes(48) + many([tabled(0, 4096 * C + 1, 9, 0)])
        self.spoils("table is larger", node, bytes(4097 * 36), left=())

    def test_ranges_lie_within_what_is_used(self):
        entries = [TOP, entry2(b"a", extents(b"data", plain(0, 4))), entry2(b"b", SYMLINK)]
        self.both("frank", self.store2(entries, [self.object(b"data and list", 4)]))
        for used, message in (3, "outside"), (14, "more than its size"):
            dest = self.both("frank", self.store2(entries, [self.object(b"data and list", used)]), 4)
            self.assertEqual(contents(dest), {})
            self.assertIn(message, self.errors)

    def test_faults_that_spoil_the_file(self):
        data = b"text" * 99
        good = compress(data, write_checksum=True)
        self.spoils("not the file", extents(b"fake", plain(0, 4)), b"data")
        self.spoils("not the file", extents(b"data", hole(4)), b"data")
        for message, stored in [
            ("too much", compress(data + b"!")), ("too little", compress(data[1:])), ("cut short", good[:-1]),
            ("stray", good + compress(b"")), ("damaged", good[:-1] + bytes([good[-1] ^ 1])),
            ("not a zstd frame", b"\x50\x2a\x4d\x18" + u32(0) + good),
        ]:
            self.spoils(message, extents(data, frame(0, len(data), len(stored))), stored)
            node = extents(data, tabled(36, len(data), len(stored), 0))
            self.spoils(message, node, u32(len(stored)) + B(data) + stored)
        for message, row in [
            ("its table", u32(len(good)) + B(b"")), ("longer", u32(len(data) + 1) + B(data)),
            ("add up", u32(len(data)) + B(data)),
        ]:
            self.spoils(message, extents(data, tabled(36, len(data), len(good), 0)), row + good)
        row = u32(len(good)) + B(data)
        self.spoils("add up", extents(data, tabled(36, len(data), len(good) + 1, 0)), row + good + b"!")

    def test_decompression_stops_at_the_signed_length(self):
        stored = compress(bytes(64 << 20), write_content_size=False)
        store = self.forge({"file": extents(bytes(9999), frame(0, 9999, len(stored)))}, stored)
        self.addCleanup(tracemalloc.stop)
        tracemalloc.start()
        with mock.patch.object(reader, "read_whole", lambda path, limit: Path(path).read_bytes()):
            self.read("frank", store, 4)
        self.assertIn("too much", self.errors)
        self.assertLess(tracemalloc.get_traced_memory()[1], 4 << 20)

    def test_only_compressed_files_need_zstandard(self):
        stored = compress(bytes(99))
        nodes = {"a": extents(bytes(99), frame(4, 99, len(stored))), "b": extents(b"data", plain(0, 4))}
        write("without/zstandard.py", b"raise ImportError")
        command = [sys.executable, reader.__file__, "keys/frank.keyring", self.forge(nodes, b"data" + stored), "out"]
        result = subprocess.run(command, env={"PYTHONPATH": "without"}, capture_output=True)
        self.assertEqual((result.returncode, contents("out")), (1, {"b": B(b"data")}))
        self.assertIn(b"pip install zstandard", result.stderr)

    def test_object_must_be_the_listed_one_unless_the_file_is_packed(self):
        item = self.object(b"data")
        entries = [TOP, entry2(b"packed", extents(b"data", plain(0, 4))),
                   entry2(b"sparse", extents(bytes(C) + b"data", hole(C), plain(0, 4)))]
        for at, left in (0, []), (32, ["packed"]), (40, ["packed"]), (72, ["packed"]):
            wrong = item[:at] + bytes([item[at] ^ 1]) + item[at + 1 :]
            self.assertEqual(os.listdir(self.both("frank", self.store2(entries, [wrong]), 4)), left)

    def test_damaged_frame_spoils_only_its_files(self):
        pack = os.urandom(3 * C)
        store = self.forge({str(j): extents(pack[j * C :][:9], plain(j * C, 9)) for j in range(3)}, pack)
        flip(objects(store, 2)[0], C + 1000)
        self.assertEqual(contents(self.both("frank", store, 4)), {"0": B(pack[:9]), "2": B(pack[2 * C :][:9])})

    def test_each_pack_is_read_once(self):
        # By name, the files hop between more packs and more chunks than the reader keeps.
        packs, size = [os.urandom(6 * C + 99) for _ in range(20)], C // 2 + 1
        files = {f"{at % 7}-{at}-{i}": [pack[at : at + size], plain(at, size, i)]
                 for i, pack in enumerate(packs) for at in range(0, 12 * size, size)}
        with mock.patch.object(reader.Ranges, "frame", autospec=True, side_effect=reader.Ranges.frame) as spy:
            self.check(files, *packs)
        reads = [(ranges.path, i) for (ranges, i), _ in spy.call_args_list]
        self.assertEqual((len(reads), len(set(reads))), (20 * 7, 20 * 7))


if __name__ == "__main__":
    unittest.main()
