"""Edits a small crate, and sees what api.py makes of the real rustdoc's output."""

import contextlib
import io
import json
import os
import subprocess
import unittest

import api

CRATE = """
mod inner {
    #[derive(Clone)]
    pub struct Open { pub size: u32 }
    pub struct Closed { pub name: String, secret: u8 }
    #[non_exhaustive]
    pub struct Options { pub force: bool }
    pub enum Kind { File, Link(u8) }
    #[non_exhaustive]
    pub enum Fault { Lost }
    pub trait Watch { fn step(&self); }
    impl Open { pub fn grow<T: Copy>(&self, by: T) -> Self { loop {} } }
    pub const LIMIT: usize = 1;
}
pub use inner::{Closed, Fault, Kind, LIMIT, Open, Options, Watch};
"""

# What is replaced, by what, and the start of a line that must go missing.
BREAKS = [
    ("pub fn grow", "fn grow", "sample::Open::grow fn<T>"),
    ("T: Copy", "T: Copy + Send", "sample::Open::grow fn<T>"),
    ("size: u32", "size: u64", "sample::Open.size field u32"),
    ("size: u32", "size: u32, pub more: u8", "sample::Open exhaustive {size}"),
    ("size: u32", "size: u32, more: u8", "sample::Open exhaustive {size}"),
    ("File,", "File, Pipe,", "sample::Kind exhaustive {File, Link}"),
    ("Link(u8)", "Link(u8, u8)", "sample::Kind::Link exhaustive (0)"),
    ("pub enum Kind", "#[non_exhaustive] pub enum Kind", "sample::Kind exhaustive"),
    ("#[derive(Clone)]", "", "sample::Open impl std::clone::Clone"),
    ("secret: u8", "secret: std::cell::Cell<u8>", "sample::Closed impl std::marker::Sync"),
    ("fn step(&self);", "fn step(&self); fn stop(&self);", "sample::Watch requires {step}"),
    ("LIMIT: usize", "LIMIT: u8", "sample::LIMIT const usize"),
    ("Fault, Kind", "Kind", "sample::Fault enum"),
]

HARMLESS = [
    ("inner", "moved"),
    ("by: T) -> Self", "amount: T) -> Open"),
    ("<T: Copy>(&self, by: T) -> Self", "<T>(&self, by: T) -> Self where T: Copy"),
    ("pub fn grow", "pub const fn grow"),
    ("secret: u8", "secret: u8, pub more: u8"),
    ("force: bool", "force: bool, pub more: u8"),
    ("Lost", "Lost, Forged"),
    ("fn step(&self);", "fn step(&self); fn stop(&self) {}"),
    ("{Closed, Fault, Kind, LIMIT, Open, Options, Watch};", "*; pub use inner::Open as Ajar;"),
]


def lines(source: str, released: frozenset[str] = frozenset()) -> frozenset[str]:
    command = ["rustdoc", "-", "--crate-name=sample", "--crate-type=lib", "--edition=2024", "--cap-lints=allow"]
    command += ["-Zunstable-options", "--output-format=json", "--output=-"]
    output = subprocess.check_output(command, input=source.encode(), env={**os.environ, "RUSTC_BOOTSTRAP": "1"})
    return frozenset(api.Api(json.loads(output), released).lines())


class ApiTest(unittest.TestCase):
    def test_each_break_loses_its_line(self) -> None:
        released = lines(CRATE)
        for old, new, start in BREAKS:
            with self.subTest(old=old, new=new):
                missing = released - lines(CRATE.replace(old, new), released)
                self.assertTrue(any(line.startswith(start) for line in missing), missing)

    def test_additions_and_moves_lose_nothing(self) -> None:
        source, released = CRATE, lines(CRATE)
        for old, new in HARMLESS:
            with self.subTest(old=old, new=new):
                self.assertIn(old, source)
                self.assertEqual(released - lines(source.replace(old, new), released), set())

    def test_features_are_listed_without_their_dependencies(self) -> None:
        found = api.features('[features]\ndefault = ["s3"]\ns3 = ["dep:http"]')
        self.assertEqual(list(found), ["feature default", "feature default enables s3", "feature s3"])

    def test_the_check_fails_and_names_what_is_missing(self) -> None:
        with contextlib.redirect_stderr(io.StringIO()) as said:
            self.assertEqual(api.check(["a"], {"a", "new"}), 0)
            self.assertEqual(api.check(["a", "b"], {"a"}), 1)
            self.assertEqual(api.check([], {"a"}), 1)
        self.assertIn("missing: b\n", said.getvalue())
