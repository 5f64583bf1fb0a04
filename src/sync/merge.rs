//! The three-way merge of one path. Free of I/O.

use super::content::Content;

/// What the folder or the store has at a path.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Side<'a> {
    /// Refused, unreadable, missing, excluded or beyond reach, which is not the same as deleted.
    Unknown,
    Absent,
    Has(&'a Content),
}

/// Whether the store, as it is now, comes from one that had what was last in step.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Descent {
    Proved,
    /// It does not, and that came from someone else.
    LostTheirs,
    /// It does not, and this folder sent that.
    LostOurs {
        /// Whether what the store has is what this folder replaced.
        is_undone: bool,
    },
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Step {
    Leave,
    /// Both sides have the same, which is in step from now on.
    Agree,
    /// Make the folder as the store is, which may be to remove.
    Receive,
    /// Make the store as the folder is, which may be to delete.
    Send,
    /// Give the local one a conflict marker, and receive the store's.
    Conflict,
    /// Move the local one out of sight, and receive the store's if there is one.
    SetAside,
}

/// `base` is what was last in step.
pub(super) fn merge(base: Option<&Content>, local: Side<'_>, store: Side<'_>, descent: Descent) -> Step {
    use Side::{Absent, Has, Unknown};
    let base = base.map_or(Absent, Has);
    match (local, store) {
        (Unknown, _) | (_, Unknown) => return Step::Leave,
        _ if local == store => return Step::Agree,
        _ if store == base => return Step::Send,
        _ => {}
    }
    match descent {
        Descent::Proved if local == base => return Step::Receive,
        Descent::LostTheirs if local == base => return Step::SetAside,
        Descent::LostOurs { is_undone: true } => return Step::Send,
        _ => {}
    }
    // Both have changed, and an edit beats a deletion.
    match (local, store) {
        (Has(ours), Has(theirs)) if ours.has_bytes_of(theirs) => Step::Agree,
        (Has(_), Has(_)) => Step::Conflict,
        (Has(_), _) => Step::Send,
        _ => Step::Receive,
    }
}

#[cfg(test)]
mod tests {
    use super::{Step::*, *};

    /// Base, local and store: `-` is nothing, `?` unknown, and a capital is its small letter's file made executable.
    /// Then the step if descent is proved, if theirs was lost, if ours was, and if ours was undone.
    const TABLE: [(&str, [Step; 4]); 24] = [
        ("---", [Agree; 4]),
        ("--a", [Receive; 4]),
        ("-a-", [Send; 4]),
        ("-aa", [Agree; 4]),
        ("-ab", [Conflict; 4]),
        ("-aA", [Agree; 4]),
        ("a--", [Agree; 4]),
        ("a-a", [Send; 4]),
        ("a-b", [Receive, Receive, Receive, Send]),
        ("aa-", [Receive, SetAside, Send, Send]),
        ("aaa", [Agree; 4]),
        ("aab", [Receive, SetAside, Conflict, Send]),
        ("ab-", [Send; 4]),
        ("aba", [Send; 4]),
        ("abb", [Agree; 4]),
        ("abc", [Conflict, Conflict, Conflict, Send]),
        ("aAa", [Send; 4]),
        ("aaA", [Receive, SetAside, Agree, Send]),
        ("aAb", [Conflict, Conflict, Conflict, Send]),
        ("abB", [Agree, Agree, Agree, Send]),
        ("a?-", [Leave; 4]),
        ("a?b", [Leave; 4]),
        ("aa?", [Leave; 4]),
        ("a-?", [Leave; 4]),
    ];
    const DESCENTS: [Descent; 4] = [
        Descent::Proved,
        Descent::LostTheirs,
        Descent::LostOurs { is_undone: false },
        Descent::LostOurs { is_undone: true },
    ];

    fn step(case: &[u8], descent: Descent) -> Step {
        let file = |letter: &u8| Content::File {
            digest: [letter.to_ascii_lowercase(); 32],
            size: 1,
            is_executable: letter.is_ascii_uppercase(),
        };
        let files: Vec<Content> = case.iter().map(file).collect();
        let side = |at: usize| match case[at] {
            b'-' => Side::Absent,
            b'?' => Side::Unknown,
            _ => Side::Has(&files[at]),
        };
        merge((case[0] != b'-').then(|| &files[0]), side(1), side(2), descent)
    }

    #[test]
    fn every_case_is_as_in_the_table() {
        for (case, expected) in TABLE {
            // Without a base, nothing can have been lost.
            let possible = if case.starts_with('-') { 1 } else { 4 };
            assert_eq!(
                DESCENTS.map(|descent| step(case.as_bytes(), descent))[..possible],
                expected[..possible],
                "{case}"
            );
        }
    }

    #[test]
    fn no_case_destroys_what_the_other_side_has_not_seen() {
        for (base, descent) in b"-a".iter().flat_map(|&base| DESCENTS.map(|descent| (base, descent))) {
            for (local, store) in b"-?abcA".iter().flat_map(|&local| b"-?abcB".map(|store| (local, store))) {
                let is_safe = match step(&[base, local, store], descent) {
                    Receive => local == b'-' || (local == base && descent == Descent::Proved),
                    Send => store == b'-' || store == base || descent == DESCENTS[3],
                    Agree => local.eq_ignore_ascii_case(&store),
                    Leave => local == b'?' || store == b'?',
                    Conflict | SetAside => true,
                };
                assert!(is_safe, "{} {descent:?}", String::from_utf8_lossy(&[base, local, store]));
            }
        }
    }
}
