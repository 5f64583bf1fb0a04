//! The tables in `tests/fixtures/tables`, as administrators bring them.

use std::path::Path;

use crate::support::{grants, run};

fn treeseal(words: &str) -> (i32, String, String) {
    run(Path::new("tests/fixtures/tables"), words)
}

/// Checks that importing with `arguments` grants just `expected`, and returns what was said.
fn reads(arguments: &str, expected: &str) -> String {
    let (code, policy, said) = treeseal(&format!("import {arguments} -o -"));
    assert_eq!(code, 0, "{said}");
    assert_eq!(grants(&policy), expected);
    said
}

fn refuses(arguments: &str, cause: &str, way_forward: &str) {
    let (code, policy, said) = treeseal(&format!("import {arguments} -o -"));
    assert_eq!((code, &*policy), (2, ""), "{said}");
    let (error, hint) = said.split_once("\nhint: ").unwrap();
    assert!(error.contains(cause) && hint.contains(way_forward), "{said}");
}

macro_rules! read_as_they_are {
    ($($name:ident: $file:literal => $expected:literal,)*) => {
        $(#[test]
        fn $name() {
            reads($file, $expected);
        })*
    };
}

read_as_they_are! {
    no_access: "no-access.csv" => "finance: alice",
    blank: "blank.csv" => "finance: alice",
    deny_read: "deny-read.csv" => "finance: alice",
    deny_column: "deny-column.csv" => "finance: alice",
    folder_file: "folder-file.csv" => "finance/menu.pdf: bob | finance/salaries.xlsx: alice",
    surname: "surname.csv" => "finance: Anna Smith | hr: Anna Jones",
    first_last: "first-last.csv" => "finance: Anna Smith | hr: Anna Jones",
    side_by_side: "side-by-side.csv" => "finance: alice | hr: bob",
    backslash: "backslash.csv" => "finance: bob | finance/payroll: alice",
    star: "star.csv" => "finance: bob | finance/payroll: alice",
    commented_row: "commented-row.csv" => "finance: alice",
    permission_as_path: "permission-as-path.csv" => "finance: alice",
    markdown: "markdown.md" => "finance: alice",
    several_people: "several-people.csv" => "finance: alice, bob",
    read_write: "read-write.csv" => "finance: alice, bob",
    user_columns: "user-columns.csv" => "finance: alice, bob | hr: carol",
    second_table: "second-table.csv" => "finance: alice",
    groups: "groups.csv" => "finance: alice",
    total: "total.csv" => "finance: alice | hr: bob",
    levels: "read-write-full-none-deny.csv" => "finance: alice, bob, carol",
    book: "book.xlsx" => "finance: alice",
}

#[test]
fn tick_and_x() {
    refuses("tick-and-x.csv", "beside ticks an x may mean no", "replace each x");
}

#[test]
fn zero() {
    refuses("zero.csv", "\"2\" under \"level\"", "--access-column");
    reads("zero.csv --access-column level", "finance: alice");
}

#[test]
fn indented() {
    refuses("indented.csv", "is indented", "--path-column");
    reads("indented.csv --path-column Folder", "finance: alice, bob | finance/payroll: alice");
}

#[test]
fn utf8_as_1252() {
    refuses("utf8-as-1252.csv --encoding windows-1252", "valid UTF-8", "--encoding");
    reads("utf8-as-1252.csv", "finance: bob | finance/Gehälter: alice");
}

#[test]
fn toml_escape() {
    let (code, _, said) = treeseal("plan toml-escape.toml");
    assert!(code == 2 && said.contains("holds a control character") && said.contains("backslash"), "{said}");
}

#[test]
fn everyone() {
    assert!(reads("everyone.csv", "finance: alice | handbook: alice").contains("every person in the table"));
}

#[test]
fn drive() {
    refuses("drive.csv", "drive", "--strip-prefix 'D:/Shares'");
    reads(r"drive.csv --strip-prefix d:\shares\", "finance: alice");
    refuses("drive.csv --strip-prefix D:/Share", "does not start with", "--strip-prefix");
}

#[test]
fn unc() {
    refuses("unc.csv", "server", r"--strip-prefix '\\srv\share'");
    reads(r"unc.csv --strip-prefix \\srv\share", "finance: alice");
}

#[test]
fn icacls() {
    refuses("icacls.txt", "icacls", "Get-Acl");
}

#[test]
fn getfacl() {
    refuses("getfacl.txt", "getfacl", "person,path");
}

#[test]
fn email_case() {
    assert!(reads("email-case.csv", "finance: alice@example.com | hr: alice@example.com").contains("letter case"));
}

#[test]
fn get_acl() {
    reads(r"get-acl.csv --strip-prefix D:\S", r"finance: CORP\alice");
}

#[test]
fn merged_cells() {
    refuses("merged-cells.csv", "a path is missing", "merged cells");
}
