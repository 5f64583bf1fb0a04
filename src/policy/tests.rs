//! Patterns, the canonical form, and what an imported policy grants.

use std::collections::{BTreeMap, BTreeSet};

use fixedbitset::FixedBitSet;
use proptest::{
    collection::{btree_map, btree_set},
    prelude::*,
    test_runner::{Config, RngSeed},
};

use super::{spec::widen, *};
use crate::crypto::wire;

/// A trailing slash makes `path` a folder.
fn matches(pattern: &str, path: &[u8]) -> bool {
    let rules = Rules::new([pattern].into_iter()).unwrap();
    let name = path.strip_suffix(b"/");
    rules.last_match(name.unwrap_or(path), name.is_some(), &mut FixedBitSet::new()).is_some()
}

#[test]
fn rules_match_as_gitignore_does_but_in_any_case_and_normal_form() {
    for (pattern, yes, no) in [
        ("a", &["a", "x/a", "x/A/"][..], &["ab", "a/b"][..]),
        ("a/", &["a/", "x/a/"], &["a"]),
        ("/a", &["a"], &["x/a"]),
        ("a/b", &["a/b"], &["x/a/b", "a/b/c"]),
        ("a/*", &["a/b", "a/.b/"], &["a", "a/b/c"]),
        ("*.pem", &["k.pem", ".pem", "x/K.PEM", "a\nb.pem"], &["k.pem/x", "kpem"]),
        ("**/a/b", &["a/b", "x/y/a/b", "a/a/b"], &["xa/b"]),
        ("a/**/b", &["a/b", "a/x/y/b"], &["a/xb", "b"]),
        ("a/**", &["a/b", "a/b/c"], &["a/", "ab"]),
        ("**", &["a", "a/b"], &[]),
        ("a**b", &["ab", "axxb"], &["a/b"]),
        ("*a*a*a*a*a*a*a*a*b", &["aaaaaaaab"], &["aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"]),
        ("{a,b}", &["{a,b}"], &["a"]),
        ("[A-C][!0-9][]x-]", &["bx]", "Cé-"], &["dxx", "b1x"]),
        ("[[:digit:]É]", &["7", "e\u{301}"], &["e"]),
        (r"\#\[a]\*\  ", &["#[a]* "], &["#[a]*", "#a* "]),
        ("café", &["CAFÉ", "cafe\u{301}"], &["cafe"]),
        ("cafe\u{301}/caf?", &["café/cafe\u{301}"], &["café/caf"]),
        ("Straße", &["STRASSE", "STRAẞE"], &["strase"]),
        ("stra?e", &["Straße"], &["strasse"]),
        ("ΟΔΟΣ*", &["οδος", "οδοσα"], &[]),
        ("iz", &["IZ"], &["İz", "ız"]),
    ] {
        yes.iter().for_each(|path| assert!(matches(pattern, path.as_bytes()), "{pattern} misses {path}"));
        no.iter().for_each(|path| assert!(!matches(pattern, path.as_bytes()), "{pattern} matches {path}"));
    }
    assert!(matches("/É/??.txt", b"\xc3\xa9/\xff\xfe.TXT") && !matches("\u{fffd}", b"\xff"));
}

#[test]
fn the_last_rule_wins_and_every_match_is_noted() {
    let mut used = FixedBitSet::new();
    let rules = Rules::new(["/a/b", "*", "c", "a/*", "/b"].into_iter()).unwrap();
    assert_eq!(rules.last_match(b"a/b", false, &mut used), Some(3));
    assert_eq!(used.ones().collect::<Vec<_>>(), [0, 1, 3]);
}

#[test]
fn excludes_keep_case_and_can_include_again() {
    let excludes = Excludes::new(&["*.log", "!keep.log", "é", "#*#"].map(String::from)).unwrap();
    let verdicts =
        ["a.log", "a.LOG", "x/keep.log", "e\u{301}", "#a#"].map(|path| excludes.matches(path.as_bytes(), false));
    assert_eq!(verdicts, [true, false, false, true, true]);
    assert_eq!(Excludes::new(&["[".into()]).err().map(|error| error.kind()), Some(ErrorKind::Usage));
}

#[test]
fn policies_that_mean_the_same_have_the_same_spec() {
    let plain = Policy::parse("[labels]\na = 'b'\nb = 'é'\n'é' = []\n[members]\nm = 'a'").unwrap();
    let wordy =
        "[members]\nm = ['b', 'a', 'a']\n[labels]\n'e\u{301}' = []\nb = ['é']\na = ['é', 'b']\n[tree]\nscheme = 'tree'";
    assert_eq!(Policy::parse(wordy).unwrap().spec(), plain.spec());
    assert_eq!((plain.label("e\u{301}"), plain.member("m"), plain.member("M")), (Some(2), Some(0), None));
}

#[test]
fn a_spec_with_any_byte_changed_is_refused_or_usable() {
    let spec = Policy::load("examples/company.toml").unwrap().spec().clone();
    assert_eq!(Policy::from_spec(spec.clone()).unwrap().spec(), &spec);
    let bytes = wire::encode(&spec);
    let mut refused = 0;
    for (at, flip) in (0..bytes.len()).flat_map(|at| [(at, 1), (at, 4), (at, 0x40)]) {
        let mut changed = bytes.clone();
        changed[at] ^= flip;
        match wire::decode(&changed).map(Policy::from_spec) {
            Some(Ok(policy)) => assert!(policy.plan().is_ok() && policy.rules().is_ok()),
            Some(Err(_)) => refused += 1,
            None => {}
        }
    }
    assert!(refused > 100);
}

#[test]
fn a_control_character_in_a_pattern_is_refused_in_a_file_but_works_in_a_keyring() {
    let file = Path::new("tests/fixtures/tables/toml-escape.toml");
    assert!(Policy::load(file).is_err());
    let stored = Policy::from_spec(Policy::load_applied(file).unwrap().spec().clone()).unwrap();
    assert_eq!(stored.who(&["docs\u{8}oard/minutes"]).unwrap()[0].label.as_deref(), Some("board"));
}

#[test]
fn revoked_members_do_not_count_and_kept_parents_stay() {
    let policy = "[labels]\na = 'low'\nb = 'low'\nlow = []\n[members]\np = 'a'\nq = 'a'\nr = 'b'";
    let policy = Policy::parse(policy).unwrap();
    let (all, only_r) = ([true; 3], [false, false, true]);
    let first = policy.tree(&all, &[None; 3], false).unwrap();
    assert_eq!((&first[..], policy.cost(&all, &first)), (&[None, None, Some(0)][..], 4));

    let kept: Vec<_> = first.iter().copied().map(Some).collect();
    assert_eq!(policy.tree(&only_r, &kept, false).unwrap(), first);
    let replanned = policy.tree(&only_r, &kept, true).unwrap();
    assert_eq!((policy.cost(&only_r, &first), policy.cost(&only_r, &replanned)), (2, 1));
}

/// Checks that under the imported policy each path, and a file inside it, has exactly the table's readers.
fn assert_grants(import: &Import, table: &BTreeMap<String, BTreeSet<String>>) {
    let policy = Policy::parse(&import.policy).unwrap();
    let (spec, rules) = (policy.spec(), policy.rules().unwrap());
    let reaches: Vec<_> = spec.members.iter().map(|member| policy.poset().down_set(widen(&member.labels))).collect();
    for (path, readers) in table {
        let inside = format!("{path}/unlisted");
        let folders = inside.match_indices('/').map(|(end, _)| &inside[..end]).chain([&*inside]);
        let rule = folders.filter_map(|path| rules.last_match(path.as_bytes(), true, &mut FixedBitSet::new())).max();
        let label = spec.rules[rule.unwrap()].label as usize;
        let granted = spec.members.iter().zip(&reaches).filter(|(_, reach)| reach.contains(label));
        assert!(granted.map(|(member, _)| &member.name).eq(readers), "{path}");
    }
    assert!(import.issued_secrets <= import.issued_without_added);
}

proptest! {
    #![proptest_config(Config {
        cases: 40, rng_seed: RngSeed::Fixed(2014), failure_persistence: None, ..Config::default()
    })]

    #[test]
    fn an_import_grants_exactly_its_table(table in btree_map(
        r#"([ab]|\*a|\[a\]|a\?|!#|é|"'|a b)(/([ab]|a\*\*|\{a,b\})){0,2}"#,
        btree_set(r#"[a-f]|j\.d|Zoë "Z""#, 0..8),
        2..14,
    )) {
        let people = Vec::from_iter(table.values().flatten().collect::<BTreeSet<_>>());
        prop_assume!(!people.is_empty());
        let mut grid = csv::Writer::from_writer(Vec::new());
        grid.write_record(["path"].into_iter().chain(people.iter().map(|name| name.as_str()))).unwrap();
        for (path, readers) in &table {
            let marks = people.iter().map(|&name| if readers.contains(name) { "x" } else { "" });
            grid.write_record([path.as_str()].into_iter().chain(marks)).unwrap();
        }
        let options = ImportOptions { path_columns: vec!["path".into()], ..ImportOptions::default() };
        assert_grants(&Import::parse_with(str::from_utf8(&grid.into_inner().unwrap()).unwrap(), &options).unwrap(), &table);
    }
}

#[test]
fn real_tables_are_granted_exactly_with_fewer_secrets_than_simple_methods_need() {
    let Some(data) = std::env::var_os("TREESEAL_TEST_DATA") else {
        return eprintln!("skipped: TREESEAL_TEST_DATA is not set");
    };
    for (name, fixed_poset, most) in
        [("hc", 78, 73), ("domino", 150, 125), ("fire1", 1233, 649), ("apj", 3101, 2593), ("customer", 44_841, 34_787)]
    {
        let text = std::fs::read_to_string(Path::new(&data).join(format!("access/{name}.txt"))).unwrap();
        let mut table = BTreeMap::<String, BTreeSet<String>>::new();
        for (person, path) in text.lines().filter_map(|line| line.trim().split_once(' ')) {
            table.entry(path.trim().to_owned()).or_default().insert(person.to_owned());
        }
        let import = Import::parse(&text).unwrap();
        assert_eq!(import.issued_without_added, fixed_poset, "{name}");
        assert!(import.issued_secrets <= most, "{name}: {}", import.issued_secrets);
        assert_grants(&import, &table);
    }
}
