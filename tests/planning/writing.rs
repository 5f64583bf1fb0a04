//! `[write]`: in a policy file, in a plan and its pictures, and from a table's levels.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use rand::{
    RngExt, SeedableRng,
    rngs::Xoshiro256PlusPlus,
    seq::{IndexedRandom, SliceRandom},
};
use serde_json::{Value, json};
use treeseal::{
    ErrorKind, Keyring, Policy,
    planning::{Import, ImportOptions, Plan},
};

use crate::{
    families::chain,
    support::{grants, run},
    workbooks,
};

const PEOPLE: &str = "[labels]\ntop = 'low'\nlow = []\n[members]\nann = 'top'\nbob = 'low'\nOwner = 'low'\n";

fn with_write() -> ImportOptions {
    let mut options = ImportOptions::default();
    options.write = true;
    options
}

/// The names of those who may write `path`, which has a label.
fn writers(policy: &str, path: &str) -> String {
    Policy::parse(policy).unwrap().who(&[path]).unwrap().remove(0).writers.unwrap_or_default().join(" ")
}

#[test]
fn a_faulty_write_table_is_refused_with_its_line() {
    for (entry, message, hint) in [
        ("lwo = 'bob'", "line 9: there is no label \"lwo\"", "low"),
        ("low = ['ann', 'bbo']", "line 9: there is no member \"bbo\"", "bob"),
        ("top = 'bob'", "line 9: \"bob\" does not reach the label \"top\"", "only its readers"),
        ("low = 'Owner'", "line 9: a writer may not be called \"Owner\"", "rename"),
        ("low = 'bob'\nLOW = 'ann'", "line 10: the label names \"low\" and \"LOW\" differ only", "spell"),
        ("low = 'bob'\nlow = 'ann'", "line 10: not valid TOML", "low = 'ann'"),
        ("writers = ['ann']", "line 9: there is no label \"writers\"", "top of the file"),
        ("low = true", "line 9: expected a member's name", "a line for each label"),
    ] {
        let error = Policy::parse(&format!("{PEOPLE}[write]\n{entry}")).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Policy);
        assert!(
            error.to_string().contains(message) && error.hint().is_some_and(|text| text.contains(hint)),
            "{error:?}"
        );
    }
    let error = Policy::parse(&format!("write = ['bob']\n{PEOPLE}")).unwrap_err();
    assert!(error.hint().unwrap().contains("writers"), "{error:?}");
}

#[test]
fn the_applied_text_has_each_right_once_and_parses_to_itself() {
    let applied = |text: &str| Keyring::init(&Policy::parse(text).unwrap()).unwrap().policy_text().unwrap();
    let text = applied(&format!("{PEOPLE}[write]\ntop = 'ann'\nlow = ['bob', 'ann', 'bob']"));
    assert!(text.contains("\n[write]\nlow = [\"ann\", \"bob\"]\ntop = [\"ann\"]\n"), "{text}");
    assert_eq!(applied(&text), text);

    let odd = applied(
        "labels = { 'é \"x\\' = [] }\nmembers = { 'j.o\"e' = 'é \"x\\' }\nwrite = { 'e\u{301} \"x\\' = 'j.o\"e' }",
    );
    assert!(odd.contains("[write]"));
    assert_eq!(applied(&odd), odd);
}

#[test]
fn apply_says_that_a_new_writer_sees_the_patterns() {
    let scratch = tempfile::tempdir().unwrap();
    let here = scratch.path();
    fs::write(here.join("policy"), PEOPLE).unwrap();
    assert_eq!(run(here, "init --policy policy -o keyring").0, 0);
    fs::write(here.join("policy"), format!("{PEOPLE}[write]\nlow = 'bob'")).unwrap();
    let (_, _, said) = run(here, "apply policy -k keyring");
    assert!(said.contains("bob may now write low in shared stores, and sees the patterns of all rules"), "{said}");
    fs::write(here.join("policy"), PEOPLE).unwrap();
    let (_, _, said) = run(here, "apply policy -k keyring");
    assert!(said.contains("bob may no longer write low") && said.contains("--take-over"), "{said}");
}

#[test]
fn a_plan_names_the_writers_of_both_kinds() {
    let report = |words: &str| serde_json::from_str::<Value>(&run(Path::new("."), words).1).unwrap();
    let plan = report("plan examples/company.toml --json");
    let label = |name: &str| plan["tree"].as_array().unwrap().iter().find(|label| label["name"] == name).unwrap();
    assert_eq!(label("finance")["writers"], json!(["alice", "bob", "carol"]));
    assert_eq!(label("payroll")["writers"], json!(["alice"]), "[write] does not reach down");
    assert_eq!([&plan["keyrings"][0]["writer"], &plan["keyrings"][1]["writer"]], [&json!(true), &Value::Null]);
    let who = report("plan examples/company.toml --json --who finance/budget");
    assert_eq!(who["paths"][0]["writers"], json!(["alice", "bob", "carol"]));

    let plan = Policy::parse(&format!("writers = 'bob'\n{PEOPLE}")).unwrap().plan().unwrap();
    assert_eq!([&plan.tree[0].writers, &plan.tree[1].writers], [&Some(vec!["bob".to_owned()]), &Some(Vec::new())]);
}

#[test]
fn a_plan_without_writers_has_no_word_of_them() {
    for output in ["", " --json", " --svg -", " --dot -"] {
        let (code, stdout, _) = run(Path::new("."), &format!("plan examples/paper.toml{output}"));
        assert!(code == 0 && !stdout.contains("writ"), "{stdout}");
    }
}

#[test]
fn pictures_keep_the_writers_names_as_text() {
    let policy = r#"labels = { a = [] }
                    members = { '<b>&"\N' = 'a' }
                    write = { a = '<b>&"\N' }"#;
    let plan = Policy::parse(policy).unwrap().plan().unwrap();
    assert!(plan.to_svg().unwrap().contains(r">write: &lt;b&gt;&amp;&quot;\N</text>"));
    assert!(plan.to_dot().contains(r">write: &lt;b&gt;&amp;&quot;\\N</font>"));
}

#[test]
fn beyond_a_million_the_writers_are_counted() {
    let all: Vec<String> = (0..1500).map(|member| format!("'m{member}'")).collect();
    let plan = Policy::parse(&format!("writers = [{}]\n{}", all.join(","), chain(1500))).unwrap().plan().unwrap();
    for label in &plan.tree {
        let listed = label.writers.as_ref().unwrap().len() as u64;
        assert_eq!((listed, listed + label.unlisted_writers), (label.readers.min(12), label.readers));
    }
}

#[test]
fn levels_say_who_writes() {
    const GROUPS: &str = "\n\ngroup,members\nAll,ann; bob\nSome,bob";
    const UNCLEAR: &str = "unclear about writing, so the policy grants only reading for bob on \"a\"";
    const OVERRULED: &str = "overrules a grant of writing for bob on \"a\"";
    let list = |rows: &str| format!("user,path,permission\n{rows}{GROUPS}");
    let rights = |rows: &str| format!("user,path,read,write\n{rows}{GROUPS}");
    let windows = |rows: &str| format!("Path,IdentityReference,FileSystemRights,AccessControlType\n{rows}{GROUPS}");
    for (table, expected, note) in [
        (list("ann,a,Full Control\nbob,a,Read"), "ann", ""),
        (list("ann,a,Read\nann,a,Write\nbob,a,Commenter"), "ann", ""),
        (list("All,a,Read\nSome,a,Modify"), "bob", ""),
        (list("All,a,Read\nann,a,rw"), "ann", ""),
        (list("All,a,Modify\nbob,a,Allow"), "ann bob", ""),
        (list("Everyone,a,Modify"), "ann bob", ""),
        (list("All,a,Read"), "", ""),
        (list("All,a,Modify\nbob,a,Read"), "ann", OVERRULED),
        (list("All,a,Modify\nbob,a,Deny Write"), "ann", OVERRULED),
        (list("ann,a,Modify\nbob,a,Modify\nSome,a,Deny Write"), "ann", OVERRULED),
        (list("All,a,Modify\nbob,a,Deny"), "ann", ""),
        (list("ann,a,Modify\nbob,a,yes"), "ann", UNCLEAR),
        (list("ann,a,Modify\nbob,a,Full Read"), "ann", UNCLEAR),
        (list("ann,a,Modify\nbob,a,Admin (read only)"), "ann", UNCLEAR),
        (list("All,/,Read\nbob,/,Deny Write\nbob,a,Modify"), "bob", "denial of writing in the folder above it for bob"),
        (rights("ann,a,yes,yes\nbob,a,yes,no"), "ann", ""),
        (rights("ann,a,x,x\nbob,a,x,"), "ann", ""),
        (rights("ann,a,yes,yes\nbob,a,yes,read"), "ann", UNCLEAR),
        (rights("All,a,yes,yes\nbob,a,yes,no"), "ann", OVERRULED),
        (rights("All,a,yes,yes\nSome,a,yes,deny"), "ann", OVERRULED),
        (rights("All,a,yes,no\nSome,a,no,yes"), "", ""),
        (rights("ann,a,yes,yes\nbob,a,yes,yes\nbob,a,yes,no"), "ann", UNCLEAR),
        (windows("a,All,Modify,Allow\na,Some,Write,Deny"), "ann", OVERRULED),
        ("user,path,read,write,full control\nann,a,yes,yes,no\nbob,a,yes,no,yes".into(), "ann", UNCLEAR),
        ("user,path,permission,write\nann,a,Modify,yes\nbob,a,Modify,no".into(), "ann", UNCLEAR),
        (format!("user,path,permission,active\nAll,a,Read,yes\nSome,a,Modify,no{GROUPS}"), "", ""),
        ("user,path,permission,notes\nann,a,Modify,lead\nbob,a,Modify,read-only for now".into(), "ann", UNCLEAR),
        ("folder,readers,writers\na,ann; bob,ann".into(), "ann", ""),
        ("folder,writers,read only\na,ann; bob,bob".into(), "ann", UNCLEAR),
        ("path,ann,bob\na,RW,x".into(), "ann", UNCLEAR),
    ] {
        let import = Import::parse_with(&table, &with_write()).unwrap_or_else(|error| panic!("{table}\n{error:?}"));
        assert_eq!(writers(&import.policy, "a"), expected, "{table}");
        assert_eq!(grants(&import.policy), grants(&Import::parse(&table).unwrap().policy), "{table}");
        let notes: Vec<&String> = import.notes.iter().filter(|note| note.contains("writing")).collect();
        assert_eq!(notes.len(), usize::from(!note.is_empty()), "{table}\n{notes:?}");
        assert!(notes.iter().all(|found| found.contains(note)), "{table}\n{notes:?}");
    }
}

#[test]
fn a_table_that_cannot_give_writers_is_refused() {
    for (table, message) in [
        ("person,path\nann,a", "no permission levels"),
        ("path,ann,bob\na,x,deny", "no permission levels"),
        ("person,path,access\nann,a,Allow\nbob,a,no", "no permission levels"),
        (
            "group,path,access\nAll,a,Modify\n\nperson,group,level\nann,All,Editor\nbob,All,Viewer",
            "line 6: cannot tell whether this member may write",
        ),
        ("person,path,access\nann,a,Read\nOwner,a,Modify", "line 3: a writer may not be called \"Owner\""),
    ] {
        assert!(Import::parse(table).is_ok());
        let error = Import::parse_with(table, &with_write()).unwrap_err();
        assert!(error.to_string().contains(message) && error.hint().is_some(), "{table}: {error:?}");
    }
}

#[test]
fn the_manual_shows_what_import_makes_of_levels() {
    let scratch = tempfile::tempdir().unwrap();
    let here = scratch.path();
    fs::copy("examples/access-levels.csv", here.join("table")).unwrap();
    let (code, policy, said) = run(here, "import table --write -o -");
    let manual = include_str!("../../docs/import.md");
    let table = &policy[policy.find("[write]").unwrap()..policy.find("\n# The last rule").unwrap()];
    let line = said.lines().find(|line| line.contains("may write")).unwrap();
    assert!(code == 0 && manual.contains(table) && manual.contains(line), "{table}\n{line}");

    let report = |words: &str| serde_json::from_str::<Value>(&run(here, words).1).unwrap();
    assert_eq!(report("import table --write -o one --json")["writers"], 3);
    assert!(report("import table -o two --json").get("writers").is_none());
}

/// For each path, its readers and whether each may write.
type Rights = BTreeMap<&'static str, BTreeMap<&'static str, bool>>;

const NAMES: [&str; 5] = ["Ann Li", "Bob Wu", "Jo O'Neil", "Zoë Müller", "太郎 山田"];
const PATHS: [&str; 9] = ["board", "docs", "docs/2024", "docs/2024/q1", "docs/pay", "hr", "hr/r & d", "it", "Übrige"];

/// Paths share a few sets of readers, so that many differ only by their writers.
fn random_rights(rng: &mut Xoshiro256PlusPlus) -> Rights {
    let mut set = || {
        let count = rng.random_range(1..=NAMES.len());
        NAMES.sample(rng, count).copied().collect::<Vec<_>>()
    };
    let sets = [set(), set(), set(), set(), set()];
    let of_path = |path| (path, sets.choose(rng).unwrap().iter().map(|&name| (name, rng.random_bool(0.4))).collect());
    PATHS.into_iter().map(of_path).collect()
}

/// `rights` as the rows of a table of the given shape.
fn random_table(rights: &Rights, shape: u64, rng: &mut Xoshiro256PlusPlus) -> String {
    let mut level = |writes: Option<&bool>| match writes {
        Some(true) => *["Write", "Modify", "Full Control", "rw", "Editor", "Read/Write"].choose(rng).unwrap(),
        Some(false) => *["Read", "r", "Viewer", "Read only", "ReadAndExecute"].choose(rng).unwrap(),
        None => "",
    };
    let all = rights.iter().flat_map(|(path, readers)| readers.iter().map(move |(name, writes)| (path, name, writes)));
    let those = |path: &str, wanted: &[bool]| {
        let names = rights[path].iter().filter(|(_, writes)| wanted.contains(writes)).map(|(name, _)| *name);
        names.collect::<Vec<_>>().join("; ")
    };
    let mut below = String::new();
    let (header, mut rows): (String, Vec<String>) = match shape {
        0 => {
            ("user,path,level".into(), all.map(|(path, name, w)| format!("{name},{path},{}", level(Some(w)))).collect())
        }
        1 => ("user,path,read,write".into(), all.map(|(path, name, w)| format!("{name},{path},yes,{w}")).collect()),
        2 => {
            let row = |path| format!("{path},{},{}", those(path, &[false]), those(path, &[true]));
            ("folder,readers,writers".into(), PATHS.map(row).into())
        }
        3 => {
            let row = |path| format!("{path},{}", NAMES.map(|name| level(rights[path].get(name))).join(","));
            (format!("path,{}", NAMES.join(",")), PATHS.map(row).into())
        }
        4 => {
            let row = |name| format!("{name},{}", PATHS.map(|path| level(rights[path].get(name))).join(","));
            (format!("person,{}", PATHS.join(",")), NAMES.map(row).into())
        }
        // A group of all the readers may write, and then a group of some is denied it.
        _ => {
            below.push_str("\n\ngroup,members");
            let mut rows = Vec::new();
            for (at, path) in PATHS.into_iter().enumerate() {
                below += &format!("\nall{at},{}\nsome{at},{}", those(path, &[true, false]), those(path, &[false]));
                rows.extend([format!("all{at},{path},{}", level(Some(&true))), format!("some{at},{path},Deny Write")]);
            }
            ("group,path,permission".into(), rows)
        }
    };
    rows.shuffle(rng);
    format!("{header}\n{}{below}", rows.join("\n"))
}

fn is_at_or_above(plan: &Plan, upper: &str, lower: &str) -> bool {
    let covers = &plan.tree.iter().find(|label| label.name == upper).unwrap().covers;
    upper == lower || covers.iter().any(|next| is_at_or_above(plan, next, lower))
}

#[test]
fn an_import_gives_exactly_the_readers_and_writers_of_its_table() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut split = 0;
    for seed in 0..300 {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let rights = random_rights(&mut rng);
        let table = random_table(&rights, seed % 6, &mut rng);
        let rows: Vec<Vec<String>> = table.lines().map(|line| line.split(',').map(String::from).collect()).collect();
        let bytes = match seed % 5 {
            0 => workbooks::xlsx(&[("Access", workbooks::xlsx_rows(&rows))]),
            1 => workbooks::ods(&[("Access", workbooks::ods_rows(&rows))]),
            _ => table.clone().into_bytes(),
        };
        fs::write(&file, bytes).unwrap();
        let import = Import::load_with(&file, &with_write()).unwrap_or_else(|error| panic!("{table}\n{error:?}"));
        let policy = Policy::parse(&import.policy).unwrap();
        let plan = policy.plan().unwrap();
        let answers = policy.who(&PATHS.map(|path| format!("{path}/file"))).unwrap();
        for (path, answer) in PATHS.iter().zip(&answers) {
            let writers: Vec<&str> = rights[path].iter().filter(|right| *right.1).map(|right| *right.0).collect();
            assert_eq!(answer.readers, Vec::from_iter(rights[path].keys().copied()), "{path} in\n{table}");
            assert_eq!(answer.writers.clone().unwrap_or_default(), writers, "{path} in\n{table}");
        }

        // A move is wider unless it goes up. To fewer readers it always does, and among equals to fewer writers.
        for (from, to) in answers.iter().flat_map(|from| answers.iter().map(move |to| (from, to))) {
            let is_narrower = match from.readers == to.readers {
                true => to.writers.as_ref().map(Vec::len) < from.writers.as_ref().map(Vec::len),
                false => to.readers.iter().all(|reader| from.readers.contains(reader)),
            };
            let goes_up = is_at_or_above(&plan, to.label.as_ref().unwrap(), from.label.as_ref().unwrap());
            assert!(goes_up || !is_narrower, "{:?} to {:?} in\n{table}", from.path, to.path);
        }
        let plain = Import::load(&file, None).unwrap();
        assert!(!plain.policy.contains("[write]"));
        assert_eq!((import.issued_secrets, import.added_labels), (plain.issued_secrets, plain.added_labels));
        assert_eq!(import.labels - import.added_labels, BTreeSet::from_iter(rights.values()).len());
        split += usize::from(import.labels > plain.labels);
    }
    assert!(split > 250, "{split}");
}
