//! The words that tables use in headers, and for yes and no.

use crate::policy::names::fold;

const PERSON: &str = "person people user users username userid member members reader readers who employee login \
    account email mail benutzer mitarbeiter nutzer utilisateur personne usuario persona utente gebruiker \
    пользователь сотрудник 用户 姓名 ユーザー 氏名";
const PATH: &str = "path paths pathname filepath file files filename folder folders directory dir resource resources \
    document permission pfad ordner datei verzeichnis chemin dossier fichier ruta carpeta archivo percorso cartella \
    pad путь папка 路径 文件夹 パス フォルダ";
/// Words that may stand beside those above, as in "user name" or "file or folder".
const FILLER: &str = "name id or e address full relative";

const REMARK: &str = "note notes comment comments remark remarks description bemerkung kommentar remarque";

const YES: &str = "x y yes true 1 1.0 r rw read allow ✓ ✔ ✅ ☑ ● • ja wahr oui vrai sí si sim да";
const NO: &str = "n no false 0 0.0 - – — none deny denied revoked n/a ❌ ☐ nein falsch non faux não нет";

/// What a column holds.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Heading {
    Person,
    Path,
    /// Just "name", which heads people unless another column does.
    Name,
}

pub(super) fn heading(cell: &str) -> Option<Heading> {
    let cell = fold(cell);
    let words: Vec<&str> = cell.split([' ', '\u{a0}', '_', '-', '/', ':']).filter(|word| !word.is_empty()).collect();
    let is = |list: &str| {
        words.iter().any(|word| has(list, word)) && words.iter().all(|word| has(list, word) || has(FILLER, word))
    };
    match cell.as_str() {
        "name" | "full name" | "nom" | "nombre" | "nome" | "naam" => Some(Heading::Name),
        _ if is(PERSON) => Some(Heading::Person),
        // `/files` and `files/` are paths, not headings.
        _ if is(PATH) && !cell.starts_with('/') && !cell.ends_with('/') => Some(Heading::Path),
        _ => None,
    }
}

/// Whether `cell` heads a column of free text.
pub(super) fn is_remark(cell: &str) -> bool {
    has(REMARK, &fold(cell))
}

/// Whether `cell` grants access, if it clearly does or does not.
pub(super) fn mark(cell: &str) -> Option<bool> {
    if cell.is_empty() {
        return Some(false);
    }
    let word = fold(cell.trim_end_matches('\u{fe0f}'));
    if has(YES, &word) { Some(true) } else { has(NO, &word).then_some(false) }
}

fn has(list: &str, word: &str) -> bool {
    list.split(' ').any(|entry| entry == word)
}
