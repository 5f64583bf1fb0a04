//! What a heading says of its column. A word that is missing here costs an option, and never gives access.

use super::{
    access::Level,
    words::{List, words},
};

const PERSON: List = List(
    "person user username userid member reader who employee login account email mail principal trustee identity \
     subgroup upn benutzer benutzername mitarbeiter nutzer mitglied utilisateur personne usuario persona utente \
     gebruiker пользователь сотрудник 用户 姓名 ユーザー 氏名",
);
const PEOPLE: List = List("people persons users usernames members employees accounts emails mitglieder");
const GROUP: List = List("group groups groupname role roles team teams gruppe gruppen rolle groupe grupo gruppo groep");
const PATH: List = List(
    "path paths pathname filepath folder folders directory dir resource resources pfad ordner verzeichnis chemin \
     dossier ruta carpeta percorso cartella pad путь папка 路径 文件夹 パス フォルダ",
);
const LEAF: List = List("file files filename document subfolder subdirectory datei unterordner fichier archivo");
/// Words that may stand beside those above, as in "user name" or "file or folder".
const FILLER: List = List("name names id or e s address full relative reference sam sub");

const ACCESS: List =
    List("access permission permissions right rights level privilege privileges zugriff berechtigung rechte accès");
const STATUS: List = List("status state active enabled approved granted authorised authorized effect ok valid aktiv");
const READ: List = List("read view allow allowed lesen");
const WRITE: List = List("write schreiben");
const READ_WRITE: List = List("modify edit change full");
const DENY: List = List(
    "deny denied block blocked revoked disabled inactive excluded exclude except forbidden banned suspended locked \
     verweigert gesperrt",
);
/// Words that may stand beside those, as in "has access" or "file system rights".
const ACCESS_FILLER: List = List("is has can may and or control type file system permission access account ntfs");

// One of these anywhere in a heading is enough.
const END: List = List(
    "until till expires expiry expire expired expiration end ends ended left leaving removed removal deleted \
     terminated termination revocation not no bis ablauf",
);
const START: List = List("from start starts effective ab");
const KIND: List = List("type kind typ");
const TRAIT: List = List("department dept division title position job phone office site company manager abteilung");
const REMARK: List = List(
    "note notes comment comments remark remarks description reason purpose justification details info ticket \
     request requested reference ref approver owner by on at date time timestamp since when created modified \
     updated changed added last review reviewed checked size category project id number nr row index \
     bemerkung bemerkungen kommentar notiz notizen anmerkung beschreibung datum seit remarque commentaire nota notas \
     comentario fecha opmerking примечание комментарий дата 备注 日期 備考 日付",
);
const TOTAL: List = List("total totals sum count summe gesamt anzahl 合计 合計 итого");

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Heading {
    Person,
    /// In the plural, so that a cell is likely to name several.
    People,
    /// People with this level, as "writers".
    Holders(Level),
    /// Just "name", which heads people unless another column does.
    Name,
    GivenName,
    Surname,
    Group,
    /// The group that the row's person or group is in.
    MemberOf,
    Path,
    /// A file or subfolder, which may lie in another column's folder.
    Leaf,
    /// Paths, unless another column has those.
    Share,
    /// Levels of access; or paths, if no other column has those.
    Permission,
    Access,
    /// Whether the row is in force.
    Status,
    /// Yes or no for one level.
    Right(Level),
    Deny,
    /// When or why access ends.
    End,
    /// When access starts.
    Start,
    /// Something about the person.
    Trait,
    /// Yes or no, but no matter for access.
    Inherited,
    /// Whether the row is about a file or a folder, a person or a group.
    Kind,
    Remark,

    Total,
}

impl Heading {
    pub(super) fn is_people(self) -> bool {
        matches!(self, Self::Person | Self::People | Self::Holders(_) | Self::Name | Self::GivenName | Self::Surname)
    }

    pub(super) fn is_group(self) -> bool {
        matches!(self, Self::Group | Self::MemberOf)
    }

    pub(super) fn is_path(self) -> bool {
        matches!(self, Self::Path | Self::Leaf)
    }

    pub(super) fn may_be_path(self) -> bool {
        self.is_path() || matches!(self, Self::Share | Self::Permission)
    }

    pub(super) fn is_access(self) -> bool {
        matches!(self, Self::Permission | Self::Access | Self::Status | Self::Right(_) | Self::Deny)
    }
}

pub(super) fn heading(cell: &str) -> Option<Heading> {
    const LONGEST: usize = 100;
    // `/files` and `files/` are paths, and `user@mail` is a person.
    if cell.len() > LONGEST || cell.starts_with('/') || cell.ends_with('/') || cell.contains(['@', '\\']) {
        return None;
    }
    if cell == "#" {
        return Some(Heading::Remark);
    }
    let mut words = words(cell);
    // "User 2" is a heading like "User", whereas "user2" is somebody.
    words.retain(|word| !word.bytes().all(|byte| byte.is_ascii_digit()));
    by_phrase(&words.join(" ")).or_else(|| by_all_words(&words)).or_else(|| by_any_word(&words))
}

fn by_phrase(phrase: &str) -> Option<Heading> {
    Some(match phrase {
        "name" | "full name" | "display name" | "nom" | "nombre" | "nome" | "naam" => Heading::Name,
        "first name" | "firstname" | "given name" | "forename" | "vorname" | "prénom" => Heading::GivenName,
        "last name" | "lastname" | "surname" | "family name" | "nachname" | "apellido" => Heading::Surname,
        "readers" | "viewers" | "read only" => Heading::Holders(Level::Read),
        "writers" | "editors" | "contributors" => Heading::Holders(Level::ReadWrite),
        "member of" | "memberof" | "parent group" => Heading::MemberOf,
        "share" | "share name" | "location" => Heading::Share,
        "permission" => Heading::Permission,
        "allow deny" | "allow or deny" => Heading::Status,
        "no access" | "deny read" => Heading::Deny,
        "valid to" => Heading::End,
        "no" => Heading::Remark,
        "inherited" | "is inherited" => Heading::Inherited,
        "grand total" => Heading::Total,
        _ => return None,
    })
}

fn by_all_words(words: &[String]) -> Option<Heading> {
    let is = |main: List, others: &[List]| {
        main.has_any(words) && words.iter().all(|word| main.has(word) || others.iter().any(|list| list.has(word)))
    };
    let kinds: [(List, &[List], Heading); 12] = [
        (PEOPLE, &[FILLER, PERSON, GROUP], Heading::People),
        (PERSON, &[FILLER, GROUP], Heading::Person),
        (GROUP, &[FILLER], Heading::Group),
        (PATH, &[FILLER, LEAF], Heading::Path),
        (LEAF, &[FILLER], Heading::Leaf),
        (DENY, &[ACCESS_FILLER], Heading::Deny),
        (READ_WRITE, &[ACCESS_FILLER, READ, WRITE], Heading::Right(Level::ReadWrite)),
        (WRITE, &[ACCESS_FILLER, READ], Heading::Right(Level::Write)),
        (READ, &[ACCESS_FILLER], Heading::Right(Level::Read)),
        (STATUS, &[ACCESS_FILLER], Heading::Status),
        (ACCESS, &[ACCESS_FILLER], Heading::Access),
        (TOTAL, &[PEOPLE, PATH], Heading::Total),
    ];
    kinds.into_iter().find(|(main, others, _)| is(*main, others)).map(|kind| kind.2)
}

fn by_any_word(words: &[String]) -> Option<Heading> {
    // In "ticket no" the word stands for a number.
    let words = match words {
        [rest @ .., last] if last == "no" => rest,
        _ => words,
    };
    // An "access id" or "rights category" may be a level in disguise.
    if ACCESS.has_any(words) && List("id number nr category index").has_any(words) {
        return None;
    }
    let kinds = [
        (DENY, Heading::End),
        (END, Heading::End),
        (START, Heading::Start),
        (KIND, Heading::Kind),
        (TRAIT, Heading::Trait),
        (REMARK, Heading::Remark),
    ];
    kinds.into_iter().find(|(list, _)| list.has_any(words)).map(|kind| kind.1)
}
