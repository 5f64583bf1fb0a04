//! Access tables as people save them.

use treeseal::{ErrorKind, planning::Import};

const CLEAN: &str = "person,path\nann,docs\nann,docs/pay\nbob,docs\n";

#[test]
fn every_layout_of_a_table_gives_the_same_policy() {
    let expected = Import::parse(CLEAN).unwrap().policy;
    for text in [
        "ann,docs\nbob,docs\nann,docs/pay\nann,docs",
        "  ann   docs\n  ann   docs/pay\n  bob   docs\n",
        "\u{feff}sep=;\r\nUser name;Folder\r\nann;docs\r\nann;docs/pay\r\nbob;docs\r\n",
        "Access, as of March\n\nPath\tPerson\t\n/docs/\t ann \t\n\t\t\n./docs/pay\tann\ndocs\t\u{a0}bob\n",
        ",person,path,note\n,ann, \"docs\",\n,ann,docs/pay,\"asked, twice\"\n,person,path,note\n,bob,docs\n",
        "person,path,access\nann,docs,yes\nann,docs/pay,yes\nbob,docs,yes\nbob,docs/pay,no\n",
        "path,ann,bob,cy\ndocs,x,X,\ndocs/pay,yes,no,0\n",
        "Who reads what;;\n;ann;bob\ndocs/pay;✓\ndocs;TRUE;1\n",
        "```csv\nbob,ann,path,Remarks\nx,x,docs,checked\n,x,docs/pay\n```",
        "person,docs,docs/pay\nann,1,1\nbob,1,0\n",
    ] {
        assert_eq!(Import::parse(text).unwrap().policy, expected, "{text}");
    }
    let load = |path| Import::load(path, None).unwrap().policy;
    assert_eq!(load("examples/access.csv"), load("examples/access-grid.csv"));
}

#[test]
fn what_could_be_misread_is_an_error() {
    for (text, message) in [
        ("", "lets nobody read anything"),
        ("person,path\n", "lets nobody read anything"),
        ("ann,a\n\n\nAnn,b", "line 4: the names \"Ann\" and \"ann\" on line 1 differ only by letter case"),
        ("zoë,a\nzoe\u{308},b", "differ only by Unicode normal form"),
        ("ann,Straße\nbob,STRASSE/", "line 2: the paths \"STRASSE\" and \"Straße\" on line 1 differ only"),
        ("person,path\nann,../a", "line 2: the path \"../a\" has .."),
        ("person,path\nann,", "line 2: a path is missing"),
        ("person,path\n,a", "line 2: a person's name is missing"),
        ("person,path\nDoe, Ann,a", "line 2: this row has 3 cells"),
        ("person,path\nann,\"a\nbob,b", "line 2: the cell \"a\\nbob,b\" runs over several lines"),
        ("person,place\nann,a", "line 1: cannot tell whether \"person, place\" is a header"),
        ("path,ann,bob\na,x,maybe", "line 2: cannot tell whether \"maybe\" under \"bob\""),
        ("path,ann,bob\na,x,x\na,no,x", "line 3: this says that \"ann\" may not read \"a\", but line 2"),
        ("person,path,access\nann,a,no\nbob,a,until May", "line 3: cannot tell whether \"until May\""),
    ] {
        let error = Import::parse(text).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Policy);
        assert!(error.to_string().contains(message) && error.hint().is_some(), "{text}: {error:?}");
    }
}

#[test]
fn doubts_are_noted_and_a_member_may_be_called_user() {
    let import = Import::parse("Access\npath,ann,user,Ann.,idle\ndocs,x,x,x,\na\\b,x").unwrap();
    assert_eq!((import.people, import.paths), (3, 2));
    let expected = ["skipped as a title", "may read nothing: idle", "look alike", "backslash"];
    assert_eq!(import.notes.len(), expected.len());
    import.notes.iter().zip(expected).for_each(|(note, words)| assert!(note.contains(words), "{note}"));
}

#[test]
fn a_code_page_must_be_named() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, b"person;path\nZo\xeb;B\xfcro\n").unwrap();
    assert!(Import::load(&file, None).unwrap_err().hint().unwrap().contains("--encoding"));
    assert_eq!(Import::load(&file, Some("klingon")).unwrap_err().kind(), ErrorKind::Usage);
    assert_eq!(Import::load(&file, Some("cp1252")).unwrap().policy, Import::parse("Zoë,Büro").unwrap().policy);
}
