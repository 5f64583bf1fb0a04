//! What each column and row is taken for, and what is refused rather than guessed.

use treeseal::{ErrorKind, planning::Import};

use crate::support::{grants, options};

fn all_read(tables: &[(&str, &str)]) {
    for (table, expected) in tables {
        let import = Import::parse(table).unwrap_or_else(|error| panic!("{table}\n{error:?}"));
        assert_eq!(grants(&import.policy), *expected, "{table}");
    }
}

#[test]
fn columns_that_only_describe_are_ignored() {
    for (heading, first, second) in [
        ("Notes", "asked twice", ""),
        ("Comment", "no rush", "n/a"),
        ("Granted on", "2024-01-31", ""),
        ("granted", "31.01.2024", "1 Feb 2024"),
        ("Stichtag", "1/31/24", "2/1/24"),
        ("Expires", "2199-01-01", "never"),
        ("Approved by", "cy", "cy"),
        ("Department", "Sales", "HR"),
        ("E-mail", "ann@example.com", "bob@example.com"),
        ("Role", "Manager", "Owner"),
        ("ID", "0", "1"),
        ("Type", "Folder", "File"),
        ("Anything", "", ""),
    ] {
        all_read(&[(&format!("person,path,{heading}\nann,a,{first}\nbob,a,{second}"), "a: ann, bob")]);
    }
    all_read(&[
        ("#,path,ann,bob,Owner,Last review\n1,a,x,,cy,2024-01-31\n2,b,,x,cy,", "a: ann | b: bob"),
        ("person,Department,a,b,Total\nann,HR,1,1,2\nbob,HR,0,1,1\nTotal,,1,2,3", "a: ann | b: ann, bob"),
        ("user,path,manager\nann,a,cy\nann,b,di\nbob,a,ed", "a: ann, bob | b: ann"),
        ("Path,File,User\na/b.pdf,b.pdf,ann", "a/b.pdf: ann"),
    ]);
}

#[test]
fn levels_and_denials() {
    all_read(&[
        ("user,path,rights\nann,a,\"Read & execute, Synchronize\"\nbob,a,Deny Write\ncy,a,r-x\ndi,a,---", "a: ann, cy"),
        ("user,path,rights\nann,a,Read\nann,a,Deny\nbob,a,Read\nbob,a,Deny Write", "a: bob"),
        ("user,path,rights,type\nann,a,Modify,Allow\nann,a,Write,Deny\nbob,a,Read,Allow\nbob,a,Read,Deny", "a: ann"),
        ("user,path,access,status\nann,a,Read,active\nbob,a,Read,disabled", "a: ann"),
        ("user,path,read,write\nann,a,x,\nbob,a,no,yes\ncy,a,,", "a: ann"),
        ("user,path,role\nann,a,Viewer\nbob,a,None", "a: ann"),
        ("path,ann,bob,cy\na,Full Control,Read-only,No Access", "a: ann, bob"),
        ("Folder,Read,Write,Deny\na,ann; bob,cy,bob\nb,-,,", "a: ann, cy | b: "),
        ("user,permission\nann,7\nbob,1", "1: bob | 7: ann"),
    ]);
    let import = Import::parse("user,path,access\nann,a,Read\nbob,a,Modify\nbob,a,Read\ncy,a,Write").unwrap();
    assert_eq!(import.write_grants, 2);
}

#[test]
fn people_in_a_cell() {
    all_read(&[
        ("path,users\na,\"ann, bob\"\nb,\"Ann Li\nBo Wu\"", "a: ann, bob | b: Ann Li, Bo Wu"),
        ("path,users\na,\"Doe, Ann; Roe, Ann\"", "a: Doe, Ann, Roe, Ann"),
        ("path,person\na,\"Doe, Ann\"\nb,\"Roe, Ann\"", "a: Doe, Ann | b: Roe, Ann"),
        ("path,person\na,\"Ann, Bob\"\nb,Ann\nc,Bob", "a: Ann, Bob | b: Ann | c: Bob"),
        ("path,person\na,b@x.org a@x.org", "a: a@x.org, b@x.org"),
    ]);
}

#[test]
fn groups_nest_and_denials_reach_through_them() {
    const GROUPS: &str = "\n\nGroups\nmember,group\nann,Pay\nPay,Staff\nbob,Staff\ncy,Staff\ncy,Temps";
    for (table, expected) in [
        ("group,path\nStaff,a\nPay,a/b", "a: ann, bob, cy | a/b: ann"),
        ("who,path,access\nStaff,a,Read\nTemps,a,Deny\nbob,a,None", "a: ann"),
        ("who,path,access\nEveryone,a,No Access\nPay,a,Read", "a: ann"),
        ("path,Pay,Staff,di\na,0,1,0\nb,1,0,1", "a: ann, bob, cy | b: ann, di"),
    ] {
        all_read(&[(&format!("{table}{GROUPS}"), expected)]);
    }
    all_read(&[
        ("person,group,active\nann,G,yes\nbob,G,no\n\npath,G\na,x", "a: ann"),
        ("group,path\nAll,a\n\ngroup,member of\nG,All\n\ngroup,members\nG,ann", "a: ann"),
    ]);
    let chain: String = (0..5000).map(|n| format!("g{},g{n}\n", n + 1)).collect();
    all_read(&[(&format!("group,path\ng0,a\n\nmember,group\n{chain}"), "a: g5000")]);
}

#[test]
fn names_that_look_like_something_else() {
    all_read(&[
        ("person,path\nann,a\nuser,files", "a: ann | files: user"),
        ("path,person\n#general,ann\nb,bob\n#b,cy\n# c,di", "#general: ann | b: bob"),
        ("path,ann,bob\na,1,1\ntotal,1,0", "a: ann, bob | total: ann"),
        ("person,path\nann,a\nbob,\"a/Doe, Jo/b\"", "a: ann | a/Doe, Jo/b: bob"),
        ("ann,notes\nbob,team", "notes: ann | team: bob"),
        ("person,path\nann,a*b\nbob, c", "a*b: ann | c: bob"),
    ]);
}

#[test]
fn a_refusal_names_the_option_that_settles_it() {
    for (table, flag, words, expected) in [
        ("person,path,desk\nann,a,4b", "--ignore-column", "ignore=Desk", "a: ann"),
        ("person,path,spärrad\nann,a,no\nbob,a,yes", "--access-column", "access=3", "a: bob"),
        ("person,path,notes\nann,a,revoked in May", "--ignore-column", "ignore=notes", "a: ann"),
        ("person,path,expires\nann,a,2020-01-01", "--ignore-column", "ignore=expires", "a: ann"),
        ("person,path,from\nann,a,2199-01-01", "--ignore-column", "ignore=from", "a: ann"),
        ("person,path,write\nann,a,yes\nbob,a,no", "--access-column", "access=write", "a: ann"),
        ("person,path,write\nann,a,yes\nbob,a,no", "--ignore-column", "ignore=write", "a: ann, bob"),
        ("vem,var,x1\nann,a,b", "--person-column", "person=vem path=var path=x1", "a/b: ann"),
        ("person,place\nann,a", "--path-column", "path=place", "a: ann"),
        ("name,a,b\nann,x,", "--person-column", "person=name", "a: ann | b: "),
        (",a/b,c\nann,x,x", "--person-column", "person=1", "a/b: ann | c: ann"),
        ("person,active,a\nann,yes,x\nbob,no,x", "--access-column", "access=active", "a: ann"),
        ("name,team,dept,path\nAl,t,A,a\nAl,t,B,b", "--person-column", "person=name person=dept", "a: Al A | b: Al B"),
        ("user,folder,dir\nann,a,b", "--path-column", "path=folder path=dir", "a/b: ann"),
        ("path,users\na,\"Doe, Ann\"", "--person-column", "person=users", "a: Doe, Ann"),
        ("group,path\nann,a", "--person-column", "person=group", "a: ann"),
        ("person,path\nann,a\nbob,a/*.pdf", "--path-column", "path=path", "a: ann | a/*.pdf: bob"),
        ("person,path\nann,a\nbob,a/b; c", "--path-column", "path=path", "a: ann | a/b; c: bob"),
        ("person,path,access\nann,a,", "--ignore-column", "ignore=access", "a: ann"),
        ("person,path,type\nann,a,neka", "--ignore-column", "ignore=type", "a: ann"),
        ("person,path,role\nann,a,Editor\nbob,a,", "--access-column", "access=role", "a: ann"),
        ("ann,a\nbob,x", "--person-column", "person=1 path=2", "a: ann | x: bob"),
        ("person,path\nann,https://host/s/a", "--strip-prefix", "prefix=https://host/s", "a: ann"),
    ] {
        let error = Import::parse(table).expect_err(table);
        assert!(error.kind() == ErrorKind::Policy && error.hint().unwrap().contains(flag), "{table}\n{error:?}");
        let import = Import::parse_with(table, &options(words)).unwrap_or_else(|error| panic!("{table}\n{error:?}"));
        assert_eq!(grants(&import.policy), expected, "{table}");
    }
    for words in ["ignore=desk", "ignore=3", "ignore=path path=path", "sheet=a"] {
        assert_eq!(Import::parse_with("person,path\nann,a", &options(words)).unwrap_err().kind(), ErrorKind::Usage);
    }
}

#[test]
fn what_no_option_settles_is_refused_too() {
    for (table, cause) in [
        ("alice,bob\nx,x\nx,", "column of paths"),
        ("alice,bob\n1,1\n1,0", "column of paths"),
        ("alice,bob,carol\nx,x,\nx,,x", "no column of paths"),
        ("group,path\nA,a\n\nmember,group\nA,B\nB,A", "cycle: \"A\", \"B\""),
        ("who,path,access\nA,a,Read\nB,a,No Access\n\nmember,group\nann,A\nann,B", "line 3: this says that \"ann\""),
        ("group,path\nA,a\n\ngroup,member\nA,ann\n,bob", "a group's name is missing"),
        ("person,path\nann,a\n\nRevoked:\nuser,folder\nbob,a", "the title \"Revoked:\""),
        ("ann,a/b\nperson,path\nann,a", "above its header"),
        ("person,path,notes\nann,a,\"open\nbob,a/b,", "to the end of the table"),
        ("person,path,access\nann,a,write only", "\"write only\""),
        ("person,path,access\nann,a,\"read, no write?\"", "means yes or no"),
        ("person,path\nann,a\nbob,a/*", "with and without /*"),
        ("person,path\n#REF!,a", "spreadsheet's error"),
        ("person,path\nann,a\n\nEmployee,Department\nann,hr", "no column of paths"),
        ("Who must not read these folders\nperson,path\nann,a", "the title"),
        ("path,ann\na,x\nx = denied,", "the title"),
    ] {
        let error = Import::parse(table).expect_err(table);
        assert!(error.to_string().contains(cause) && error.hint().is_some(), "{table}\n{error:?}");
    }
}

#[test]
fn a_header_in_capitals_is_pointed_out_and_still_known_when_repeated() {
    let import = Import::parse("PATH,ANN,BOB\na,x,\npath,ann,bob\nb,,x").unwrap();
    assert_eq!(grants(&import.policy), "a: ANN | b: BOB");
    assert!(import.notes[0].contains("all in capitals"), "{:?}", import.notes);
    assert!(Import::parse("PATH,ANN,G\na,x,x\n\nperson,group\nann,G").is_err());
}

#[test]
fn surprises_are_noted() {
    for (table, note) in [
        ("person,path\nann,docs\nbob,docs.", "taken for two paths: \"docs\" and \"docs.\""),
        ("person,path,access\nann,a,Read\nbob,a/b,Deny", "the owner alone may read \"a/b\""),
        ("person,path,access\nann,a,Deny\nann,a/b,Read", "wins over a denial of the folder above it for ann"),
        ("person,path\nann,a\n#bob,a", "skipped as comments: line 3"),
    ] {
        let notes = Import::parse(table).unwrap().notes;
        assert!(notes.iter().any(|said| said.contains(note)), "{notes:?}");
    }
}
