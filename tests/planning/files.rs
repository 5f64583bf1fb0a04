//! Policy files as people write and save them.

use treeseal::{ErrorKind, Policy};

const CLEAN: &str = "[labels]\n\"Büro\" = ['総務']\n'総務' = []\n[members]\n\"Zoë\" = 'Büro'\n";

fn load(bytes: &[u8]) -> treeseal::Result<serde_json::Value> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Ok(serde_json::to_value(Policy::load(&file)?.plan()?).unwrap())
}

#[test]
fn every_unicode_encoding_and_line_ending_reads_the_same() {
    let expected = load(CLEAN.as_bytes()).unwrap();
    for ending in ["\n", "\r\n", "\r"] {
        for mark in ["", "\u{feff}"] {
            let text = mark.to_owned() + &CLEAN.replace('\n', ending).replace("\"Büro", "\"Bu\u{308}ro");
            for bytes in [
                text.as_bytes().to_vec(),
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
            ] {
                assert_eq!(load(&bytes).unwrap(), expected);
            }
        }
    }
}

#[test]
fn a_code_page_and_endless_input_are_refused_with_the_cause() {
    let error = load(b"[labels]\r\n\"B\xfcro\" = []").unwrap_err().to_string();
    assert!(
        error.ends_with(r#":2: the text is not valid UTF-8 after ""B"; it may be in a legacy code page"#),
        "{error}"
    );
    assert!(Policy::load("/dev/zero").unwrap_err().to_string().contains("limit of 64 MiB"));
}

#[test]
fn faults_are_named_with_their_line_and_a_way_forward() {
    for (text, message, hint) in [
        ("", "the policy has no labels", "[labels]"),
        ("[labels]\nboard = ['finanse']\nfinance = []", "line 2: there is no label \"finanse\"", "\"finance\"?"),
        ("writers = ['alise']\nlabels.a = []\nmembers.alice = 'a'", "line 1: there is no member", "\"alice\"?"),
        ("[lables]", "line 1: unknown key \"lables\"", "\"labels\"?"),
        ("labels.a = []\n[tree]\nmax_hop = 1", "line 3: unknown key", "\"max_hops\"?"),
        ("labels.a = []\n[tree]\nscheme = 'chains'", "line 3: scheme cannot be", "\"chain\"?"),
        ("labels.a = []\n[tree]\nmax_secrets = 0", "line 3: max_secrets must be a whole number from 1", "remove"),
        ("labels.a = []\n[tree]\nmax_hops = -1", "line 3: max_hops must be", "remove"),
        ("[labels]\na = 'b'\nb = 'c'\nc = 'a'", "line 4: the labels form a cycle: a > b > c > a", "\"a\" out of \"c\""),
        ("[labels]\na = []\nA = []", "line 3: the label names \"a\" and \"A\" differ only by letter case", "rename"),
        ("labels.a = []\n[members]\n'é' = 'a'\n'e\u{301}' = 'a'", "differ only by Unicode normal form", "rename"),
        ("labels.a = []\nmembers.bob = []", "line 2: the member \"bob\" has no label", "remove"),
        ("writers = 'Owner'\nlabels.a = []\nmembers.Owner = 'a'", "line 1: a writer may not be called", "rename"),
        ("[labels]\n\"a\\u001b\" = []", "line 2: the label name \"a\\x1b\" holds a control character", "again"),
        ("[labels]\na = []\n[members]\nwriters = ['bob']", "line 4", "move writers to the top"),
        ("[labels]\na = []\n[members]\nj.doe = 'a'", "line 4", "with a dot in quotes"),
        ("[labels]\nBüro = []", "line 2: not valid TOML", "in quotes"),
        ("[labels]\na = [“b”]", "line 2: not valid TOML", "straight quotes"),
        ("labels.a = []\n[rule]\npath = 'x'", "line 2: expected a list of rules", "[[rule]]"),
        ("labels.a = []\n[[rule]]\npath = 'x'", "line 2: this rule has no label", "two lines"),
        ("labels.a = []\n[[rule]]\npath = '!x'\nlabel = 'a'", "line 3: the pattern \"!x\" starts with !", "later rule"),
        ("labels.a = []\n[[rule]]\npath = 'x\\y'\nlabel = 'a'", "line 3: the pattern", "separate folders with /"),
        ("labels.a = []\n[[rule]]\npath = './x'\nlabel = 'a'", "line 3: the pattern", "top of the sealed folder"),
    ] {
        let error = Policy::parse(text).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Policy);
        assert!(error.to_string().contains(message) && error.hint().unwrap().contains(hint), "{text}: {error:?}");
    }
}
