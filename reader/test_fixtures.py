"""Hold the reader to the fixtures and test vectors that tests/fixtures/README.md describes. Needs no binary.

Run: python -m unittest discover -s reader -p test_fixtures.py
"""

import contextlib
import io
import json
import os
import re
import stat
import sys
import tempfile
import unittest
from pathlib import Path
from unittest import mock

import treeseal_reader as reader
from treeseal_reader import B

FIXTURES = Path(__file__).resolve().parent.parent / "tests" / "fixtures"
V1, VECTORS = FIXTURES / "v1", FIXTURES / "vectors"
PASSPHRASE = "correct horse"

ISSUED = ["owner", "reader", "writer", "revoked", "protected"]
LATER = ["owner-later", "reader-later"]
HIDDEN = ["hidden-owner", "hidden-reader"]
STAFF_ONLY = {"reader", "reader-later", "hidden-reader"}
SURVIVORS = [who for who in ISSUED + LATER if who != "revoked"]
# The keyrings that open each fixture without being given the notice.
STORES = {
    "fresh": ISSUED + LATER, "by-writer": ISSUED + LATER, "rekeyed": SURVIVORS, "lazy": SURVIVORS, "hidden": HIDDEN,
}
LONE = {
    "by-owner": ISSUED + LATER, "by-writer": ISSUED + LATER, "piped": ISSUED + LATER,
    "rotated": ["owner", *LATER], "hidden": HIDDEN,
}


def unescape(name):
    """expected.json writes a newline, and a byte that is not UTF-8, with a backslash."""
    return re.sub(rb"\\(?:x([0-9a-f]{2})|n)", lambda m: bytes([int(m[1], 16)]) if m[1] else b"\n", name.encode())


def describe(path):
    """Describe a path as expected.json does."""
    status, digest = path.lstat(), None
    mode = status.st_mode
    if stat.S_ISLNK(mode):
        # A symlink's mode is the system's choice, and is not restored.
        mode, digest = mode | 0o777, B(os.fsencode(os.readlink(path))).hex()
    elif stat.S_ISREG(mode):
        digest = B(path.read_bytes()).hex()
    return {"mode": f"{mode:o}", "mtime": list(divmod(status.st_mtime_ns, 10**9)), "blake3": digest}


def beneath(root):
    for above, folders, files in os.walk(root):
        for name in folders + files:
            yield Path(above, name)


class Case(unittest.TestCase):
    @contextlib.contextmanager
    def opened(self, keyring, src, code=0, notice=None):
        """Run the reader, which must exit with `code` and write nothing beside DEST, and yield DEST."""
        # A missing fixture must not pass for a faulty one.
        self.assertTrue(keyring.exists() and src.exists(), (keyring, src))
        with tempfile.TemporaryDirectory() as scratch:
            dest = Path(scratch, "dest")
            arguments = [keyring, src, dest] + (["--notice", notice] if notice else [])
            with contextlib.redirect_stderr(io.StringIO()) as errors:
                with mock.patch.dict(os.environ, TREESEAL_PASSPHRASE=PASSPHRASE):
                    result = reader.main(list(map(str, arguments)))
            self.assertEqual(result, code, errors.getvalue())
            self.assertLessEqual(set(os.listdir(scratch)), {"dest"})
            yield dest

    def refused(self, keyring, src, code, notice=None):
        with self.opened(keyring, src, code, notice) as dest:
            self.assertFalse(os.path.lexists(dest))


class Version1(Case):
    @classmethod
    def setUpClass(cls):
        cls.expected = {unescape(name): item for name, item in json.loads((V1 / "expected.json").read_bytes()).items()}

    def test_every_fixture_is_covered(self):
        for folder, names in ("stores", STORES), ("lone", LONE), ("keyrings", ISSUED + LATER + HIDDEN):
            self.assertCountEqual(os.listdir(V1 / folder), names)

    @unittest.skipIf(sys.platform == "darwin", "the stores hold a name that is not UTF-8")
    def test_stores(self):
        staff = {path: item for path, item in self.expected.items() if path.split(b"/")[0] != b"finance"}
        for name, keyrings in STORES.items():
            store = V1 / "stores" / name
            for who in keyrings:
                with self.subTest(store=name, who=who), self.opened(V1 / "keyrings" / who, store) as dest:
                    found = {os.fsencode(path.relative_to(dest)): describe(path) for path in beneath(dest)}
                    self.assertEqual(found, staff if who in STAFF_ONLY else self.expected)

    def test_lone_files(self):
        for name, keyrings in LONE.items():
            for who in keyrings:
                with self.subTest(file=name, who=who), self.opened(V1 / "keyrings" / who, V1 / "lone" / name) as dest:
                    if name == "piped":
                        self.assertEqual((dest.read_bytes(), describe(dest)["mode"]), (b"from a pipe\n", "100600"))
                    else:
                        self.assertEqual(describe(dest), self.expected[b"welcome"])

    def test_rotated_file_needs_the_notice(self):
        for who in "reader", "writer":
            with self.subTest(who=who):
                self.refused(V1 / "keyrings" / who, V1 / "lone/rotated", 3)
                with self.opened(V1 / "keyrings" / who, V1 / "lone/rotated", notice=V1 / "notice") as dest:
                    self.assertEqual(describe(dest), self.expected[b"welcome"])

    def test_revoked_keyring(self):
        for src, notice in ("stores/rekeyed", None), ("stores/lazy", None), ("lone/by-owner", V1 / "notice"):
            with self.subTest(src=src):
                self.refused(V1 / "keyrings/revoked", V1 / src, 3, notice)

    def test_another_owner(self):
        for src in "stores/hidden", "lone/hidden":
            with self.subTest(src=src):
                self.refused(V1 / "keyrings/owner", V1 / src, 3)


class Vectors(Case):
    keyring = VECTORS / "reader.keyring"

    @classmethod
    def setUpClass(cls):
        cls.vectors = json.loads((VECTORS / "vectors.json").read_bytes())

    def under(self, folder):
        return [vector for vector in self.vectors if vector["input"].startswith(f"{folder}/")]

    def test_every_vector_is_covered(self):
        present = [f"{folder}/{name}" for folder in ("lone", "stores") for name in os.listdir(VECTORS / folder)]
        self.assertCountEqual([vector["input"] for vector in self.vectors], present)

    def test_lone_files(self):
        for vector in self.under("lone"):
            with self.subTest(vector["input"]):
                if vector["exit"]:
                    # `released` is for a pipe, and the reader writes only to files.
                    self.refused(self.keyring, VECTORS / vector["input"], vector["exit"])
                else:
                    with self.opened(self.keyring, VECTORS / vector["input"]) as dest:
                        self.assertEqual(dest.read_bytes(), bytes(i % 251 for i in range(vector["released"])))

    def test_stores(self):
        for vector in self.under("stores"):
            with self.subTest(vector["input"]):
                with self.opened(self.keyring, VECTORS / vector["input"], vector["exit"]) as dest:
                    found = {str(path.relative_to(dest)): describe(path)["blake3"] for path in beneath(dest)}
                    self.assertEqual(found, dict.fromkeys(vector["restored"], B(b"payload").hex()))


if __name__ == "__main__":
    unittest.main()
