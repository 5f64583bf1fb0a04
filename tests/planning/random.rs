//! Random access relations in every shape, with random clutter: an import is exact, or it is refused.

use std::collections::{BTreeMap, BTreeSet};

use rand::{
    RngExt, SeedableRng,
    rngs::Xoshiro256PlusPlus,
    seq::{IndexedRandom, SliceRandom},
};
use treeseal::planning::{Import, ImportOptions};

use crate::{support::grants, workbooks};

const PEOPLE: [&str; 7] = ["Ann Li", "Ann Wu", "Bob Li", "Zoë Müller", "Mark Read", "Jo O'Neil", "太郎 山田"];
const PATHS: [&str; 8] = ["board", "docs", "docs/2024", "docs/2024/q1.pdf", "docs/pay", "hr", "hr/r & d", "Übrige"];
const SHAPES: usize = 10;

type Relation = BTreeMap<&'static str, BTreeSet<&'static str>>;
type Table = Vec<Vec<String>>;

fn row(cells: &[&str]) -> Vec<String> {
    cells.iter().map(|&cell| cell.to_owned()).collect()
}

struct Author {
    rng: Xoshiro256PlusPlus,
    relation: Relation,
    options: ImportOptions,
    /// Whether the table holds something that the importer is right to refuse.
    is_doubtful: bool,
}

impl Author {
    fn new(seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut relation = Relation::new();
        for path in PATHS {
            let count = rng.random_range(1..5);
            if rng.random_bool(0.6) || path == "docs" {
                relation.insert(path, PEOPLE.sample(&mut rng, count).copied().collect());
            }
        }
        Self { rng, relation, options: ImportOptions::default(), is_doubtful: false }
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.rng).unwrap()
    }

    fn sometimes(&mut self) -> bool {
        self.rng.random_bool(0.25)
    }

    /// Every person with every path, and whether they may read it.
    fn pairs(&self) -> Vec<(&'static str, &'static str, bool)> {
        let of_path =
            |(&path, readers): (&&'static str, &BTreeSet<_>)| PEOPLE.map(|who| (who, path, readers.contains(who)));
        self.relation.iter().flat_map(of_path).collect()
    }

    /// The table of access, and that of groups if there is one.
    fn tables(&mut self, shape: usize) -> Vec<Table> {
        let (person, path) = (self.pick(&["person", "User name", "LOGIN"]), self.pick(&["path", "Folder", "Pfad"]));
        let spell = self.spelling();
        let granted = self.pairs().into_iter().filter(|pair| pair.2);
        let list = |header: &[&str], cells: &dyn Fn(&str, &str) -> Vec<String>| -> Table {
            [row(header)].into_iter().chain(granted.clone().map(|(who, path, _)| cells(who, path))).collect()
        };
        let table = match shape {
            0 => list(&[person, path], &|who, path| row(&[who, &spell(path)])),
            1 => list(&["First name", "Surname", path], &|who, path| {
                let (given, surname) = who.split_once(' ').unwrap();
                row(&[given, surname, &spell(path)])
            }),
            2 => list(&[person, path, "Subfolder"], &|who, path| {
                let (top, rest) = path.split_once('/').unwrap_or((path, ""));
                row(&[who, &spell(top), rest])
            }),
            3 | 4 => self.list_with_access(person, path, &spell),
            5 => {
                let rows = self
                    .relation
                    .iter()
                    .map(|(path, readers)| row(&[&spell(path), &Vec::from_iter(readers.iter().copied()).join("; ")]));
                [row(&[path, "Users"])].into_iter().chain(rows).collect()
            }
            6 => {
                let rows = self.relation.iter().map(|(path, readers)| {
                    let mut cells = row(&[&spell(path), "", "", "", ""]);
                    readers.iter().zip(1..).for_each(|(who, at)| cells[at] = (*who).to_owned());
                    cells
                });
                [row(&[path, "User 1", "User 2", "User 3", "User 4"])].into_iter().chain(rows).collect()
            }
            7 => self.grid(path, &spell),
            8 => {
                let grid = self.grid(person, &spell);
                (0..grid[0].len()).map(|column| grid.iter().map(|row| row[column].clone()).collect()).collect()
            }
            _ => return self.with_groups(path, &spell),
        };
        vec![table]
    }

    fn spelling(&mut self) -> Box<dyn Fn(&str) -> String> {
        let (before, slash) = self.pick(&[("", "/"), ("", "/"), ("/", "/"), ("", "\\"), (r"D:\Shares\", "\\")]);
        if before.len() > 1 {
            self.options.strip_prefix = Some(before.to_owned());
        }
        Box::new(move |path| format!("{before}{}", path.replace('/', slash)))
    }

    fn list_with_access(&mut self, person: &str, path: &str, spell: &dyn Fn(&str) -> String) -> Table {
        let clear: [(&str, &[&str], &[&str]); 6] = [
            ("Access", &["Read", "Write", "Full Control"], &["None", "No Access", "Deny", ""]),
            ("Permission", &["Modify", "ReadAndExecute"], &["Deny Read", "Deny Write"]),
            ("allowed", &["yes", "TRUE"], &["no", ""]),
            ("Deny", &["no", ""], &["yes", "x"]),
            ("Status", &["active"], &["revoked", "disabled"]),
            ("Vad", &["allow"], &["deny"]),
        ];
        let doubtful: [(&str, &[&str], &[&str]); 8] = [
            ("spärrad", &["no"], &["yes"]),
            ("spärrad", &[""], &["x"]),
            ("Level", &["2", "3"], &["0"]),
            ("Åtkomst", &["läsa"], &["ingen"]),
            ("Notes", &["", "ok"], &["access revoked", "must not read"]),
            ("Expires", &["", "2199-01-01"], &["2001-01-01"]),
            ("Slutdatum", &[""], &["2001-01-01"]),
            ("Status", &["active"], &["on leave"]),
        ];
        self.is_doubtful = self.rng.random_bool(0.4);
        let (heading, yes, no) = if self.is_doubtful { self.pick(&doubtful) } else { self.pick(&clear) };
        let mut table = vec![row(&[person, path, heading])];
        for (who, path, may_read) in self.pairs() {
            table.push(row(&[who, &spell(path), self.pick(if may_read { yes } else { no })]));
        }
        table
    }

    fn grid(&mut self, corner: &str, spell: &dyn Fn(&str) -> String) -> Table {
        let marks = [("x", ""), ("1", "0"), ("yes", "no"), ("✓", "✗"), ("Read", "No Access"), ("RW", "-"), ("✓", "x")];
        let (yes, no) = self.pick(&marks);
        self.is_doubtful = no == "x";
        let mut table = vec![row(&[&[corner][..], &PEOPLE].concat())];
        for (path, readers) in &self.relation {
            let marks = PEOPLE.map(|who| if readers.contains(who) { yes } else { no });
            table.push(row(&[&[&*spell(path)][..], &marks].concat()));
        }
        table
    }

    /// Each path goes to a nested group, which may hold one person too many, who is then denied.
    fn with_groups(&mut self, path: &str, spell: &dyn Fn(&str) -> String) -> Vec<Table> {
        let (mut access, mut groups) = (vec![row(&["Principal", path, "Rights"])], vec![row(&["Member", "Group"])]);
        for (number, (path, readers)) in self.relation.clone().into_iter().enumerate() {
            let (outer, inner) = (format!("outer{number}"), format!("inner{number}"));
            access.push(row(&[&outer, &spell(path), "Read"]));
            groups.push(row(&[&inner, &outer]));
            let extra = self.pick(&PEOPLE);
            if !readers.contains(extra) {
                access.push(row(&[extra, &spell(path), "Deny"]));
            }
            groups.push(row(&[extra, &inner]));
            for who in readers {
                groups.push(row(&[who, self.pick(&[&outer, &inner])]));
            }
        }
        vec![access, groups]
    }

    fn clutter(&mut self, table: &mut Table, is_list: bool) {
        table[1..].shuffle(&mut self.rng);
        let starts_with_person = ["person", "User name", "LOGIN", "Member"].contains(&&*table[0][0]);
        let mut may_comment = starts_with_person;
        if self.sometimes() {
            let extras: [(&str, &[&str]); 3] = [
                ("Comment", &["see ticket 12", "asked, twice", "ask \"IT\""]),
                ("Added on", &["2024-01-31", "3.4.2023"]),
                ("Reviewed by", &["cy", "di"]),
            ];
            let ((heading, values), at) = (self.pick(&extras), self.rng.random_range(1..=table[0].len()));
            for (number, row) in table.iter_mut().enumerate() {
                row.insert(at, if number == 0 { heading } else { self.pick(values) }.to_owned());
            }
        }
        if is_list && self.sometimes() && !table[0].contains(&"Subfolder".to_owned()) {
            table.iter_mut().for_each(|row| row.reverse());
            may_comment = false;
        }
        let header = table[0].clone();
        let mut comment = table[1].clone();
        comment[0] = "#Old Timer".to_owned();
        for extra in [Some(Vec::new()), Some(header), may_comment.then_some(comment)].into_iter().flatten() {
            if self.sometimes() {
                table.insert(self.rng.random_range(1..=table.len()), extra);
            }
        }
        if self.sometimes() {
            table.insert(0, row(&["Shared drive as of March"]));
        }
    }

    fn file(&mut self, tables: &[Table]) -> Vec<u8> {
        let margin = usize::from(self.sometimes());
        let padding = self.pick(&["", "", " "]);
        let dress = |cells: &Vec<String>| -> Vec<String> {
            vec![String::new(); margin].into_iter().chain(cells.iter().map(|cell| format!("{cell}{padding}"))).collect()
        };
        let tables: Vec<Table> = tables.iter().map(|table| table.iter().map(dress).collect()).collect();
        let sheets = |xml: fn(&[Vec<String>]) -> String| {
            Vec::from_iter(["A", "B"].into_iter().zip(tables.iter().map(|table| xml(table))))
        };
        let separator = match self.pick(&[",", ",", ";", "\t", "|", "xlsx", "ods"]) {
            "xlsx" => return workbooks::xlsx(&sheets(workbooks::xlsx_rows)),
            "ods" => return workbooks::ods(&sheets(workbooks::ods_rows)),
            separator => separator.as_bytes()[0],
        };
        let mut csv = csv::WriterBuilder::new().delimiter(separator).flexible(true).from_writer(Vec::new());
        for table in &tables {
            table.iter().chain([&row(&["", ""])]).for_each(|cells| csv.write_record(cells).unwrap());
        }
        csv.into_inner().unwrap()
    }
}

#[test]
fn an_import_is_exact_or_refused_and_only_doubtful_tables_are_refused() {
    const CASES: u64 = 400;
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut refused = 0;
    for seed in 0..CASES {
        let (mut author, shape) = (Author::new(seed), seed as usize % SHAPES);
        let mut tables = author.tables(shape);
        tables.iter_mut().for_each(|table| author.clutter(table, !matches!(shape, 7 | 8)));
        std::fs::write(&file, author.file(&tables)).unwrap();

        let line =
            |(path, readers): (_, &BTreeSet<&str>)| format!("{path}: {}", Vec::from_iter(readers.clone()).join(", "));
        let expected = author.relation.iter().map(line).collect::<Vec<_>>().join(" | ");
        match Import::load_with(&file, &author.options) {
            Ok(import) => assert_eq!(grants(&import.policy), expected, "seed {seed}: {tables:?}"),
            Err(error) => {
                assert!(author.is_doubtful && error.hint().is_some(), "seed {seed}: {error:?}\n{tables:?}");
                refused += 1;
            }
        }
    }
    assert!((1..CASES / 5).contains(&refused), "{refused} were refused");
}
