//! One gitignore pattern.
//!
//! The glob crates match bytes and fold only ASCII, so `?` and `[é]` would fail on accented names, and
//! a rule that fails to match can give a file the wrong readers. This matches characters.

use std::{iter::Peekable, str::Chars};

use super::{
    invalid,
    names::{self, quoted},
};
use crate::Result;

/// The longest path that Linux takes, with every character escaped.
const MAX_PATTERN: usize = 8192;

/// What is wrong with a pattern, and the way forward.
type Fault = (&'static str, &'static str);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Case {
    Ignored,
    Exact,
}

impl Case {
    /// The form in which patterns and paths are compared.
    pub(super) fn normalise(self, text: &str) -> String {
        match self {
            Self::Ignored => names::fold(text),
            Self::Exact => names::nfc(text),
        }
    }
}

pub(super) struct Pattern {
    /// One for each name between slashes.
    parts: Vec<Part>,
    /// Whether it matches from the top of the tree, rather than a name at any depth.
    anchored: bool,
    folders_only: bool,
    case: Case,
}

enum Part {
    /// `**`: any number of names.
    AnyDepth,
    Name(Vec<Token>),
}

enum Token {
    Text(String),
    /// `?`
    Any,
    /// `*`
    Star,
    /// `[a-z]` or `[!a-z]`
    Class {
        negated: bool,
        ranges: Vec<(char, char)>,
    },
}

/// What a path must have for a pattern to match it, so that most patterns need not be tried.
pub(super) enum Key {
    /// It is exactly this.
    Path(String),
    /// With a slash added at each end, it holds every one of these. There may be none.
    Pieces(Vec<String>),
}

impl Pattern {
    /// The pattern of a `[[rule]]`.
    pub(super) fn rule(text: &str) -> Result<Self> {
        let (fault, hint) = match text.chars().next() {
            Some('!') => {
                ("starts with !", "for an exception, add a later rule with another label; for a name, write '\\!'")
            }
            Some('#') => ("starts with #, which makes a comment", "for a name that starts with #, write '\\#'"),
            _ => return Self::new(text, Case::Ignored),
        };
        Err(invalid(format!("the pattern {} {fault}", quoted(text))).with_hint(hint))
    }

    pub(super) fn new(text: &str, case: Case) -> Result<Self> {
        Self::compile(text, case)
            .map_err(|(fault, hint)| invalid(format!("the pattern {} {fault}", quoted(text))).with_hint(hint))
    }

    fn compile(text: &str, case: Case) -> Result<Self, Fault> {
        if text.len() > MAX_PATTERN {
            return Err(("is longer than 8192 bytes", "shorten it with * or **"));
        }
        if text.contains('\0') {
            return Err(("holds a zero byte, which no path does", "remove it"));
        }
        let text = names::nfc(without_trailing_spaces(text));
        let body = text.strip_suffix('/').unwrap_or(&text);
        let (folders_only, anchored) = (body.len() < text.len(), body.contains('/'));
        let body = body.strip_prefix('/').unwrap_or(body);
        if body.is_empty() {
            return Err(("names nothing", "the pattern for everything is \"*\""));
        }
        let mut parts = Vec::new();
        for name in body.split('/') {
            parts.push(match name {
                "" => return Err(("has two slashes in a row", "remove one")),
                "." | ".." => {
                    return Err(("has . or .. as a folder", "start at the top of the sealed folder, as in \"/docs/\""));
                }
                "**" if anchored => Part::AnyDepth,
                _ => Part::Name(tokens(name, case)?),
            });
        }
        // `a/**` is what is inside a, and not a itself.
        if matches!(parts.last(), Some(Part::AnyDepth)) {
            parts.push(Part::Name(vec![Token::Star]));
        }
        Ok(Self { parts, anchored, folders_only, case })
    }

    pub(super) fn key(&self) -> Key {
        let names: Option<Vec<&str>> = self.parts.iter().map(Part::literal).collect();
        match names {
            Some(names) if self.anchored => Key::Path(names.join("/")),
            _ => Key::Pieces(self.parts.iter().flat_map(Part::pieces).collect()),
        }
    }

    /// Whether this matches the normalised `path` itself, whose last name is `name`.
    pub(super) fn matches(&self, path: &str, name: &str, is_dir: bool) -> bool {
        let fits = |part: &Part, name: &str| matches!(part, Part::Name(tokens) if self.name_matches(tokens, name));
        if (self.folders_only && !is_dir) || !self.parts.last().is_some_and(|last| fits(last, name)) {
            return false;
        }
        !self.anchored
            || wildcard(
                &self.parts,
                path,
                |part| matches!(part, Part::AnyDepth),
                |part, rest| {
                    let (name, rest) = rest.split_once('/').unwrap_or((rest, ""));
                    (!name.is_empty() && (matches!(part, Part::AnyDepth) || fits(part, name))).then_some(rest)
                },
            )
    }

    fn name_matches(&self, tokens: &[Token], name: &str) -> bool {
        if let [Token::Star, Token::Text(suffix)] = tokens {
            return name.ends_with(suffix);
        }
        wildcard(
            tokens,
            name,
            |token| matches!(token, Token::Star),
            |token, rest| match token {
                Token::Text(text) => rest.strip_prefix(text),
                Token::Any | Token::Star => rest.strip_prefix(|_| true),
                Token::Class { negated, ranges } => rest.strip_prefix(|c| self.in_class(ranges, c) != *negated),
            },
        )
    }

    fn in_class(&self, ranges: &[(char, char)], c: char) -> bool {
        let within = |c: char| ranges.iter().any(|&(low, high)| (low..=high).contains(&c));
        within(c) || (self.case == Case::Ignored && c.to_uppercase().len() == 1 && c.to_uppercase().any(within))
    }
}

impl Part {
    fn literal(&self) -> Option<&str> {
        let Self::Name(tokens) = self else { return None };
        if let [Token::Text(text)] = &tokens[..] { Some(text) } else { None }
    }

    /// Each run of plain text, with a slash on the side where it starts or ends the name.
    fn pieces(&self) -> Vec<String> {
        let Self::Name(tokens) = self else { return Vec::new() };
        let mut pieces = Vec::new();
        for (at, token) in tokens.iter().enumerate() {
            if let Token::Text(text) = token {
                let before = if at == 0 { "/" } else { "" };
                let after = if at + 1 == tokens.len() { "/" } else { "" };
                pieces.push(format!("{before}{text}{after}"));
            }
        }
        pieces
    }
}

/// Whether `items` use up `text`, where `step` takes one item's share and a star may step any number
/// of times. Only the latest star is ever retried, so the time is at worst the product of the lengths.
fn wildcard<'a, T>(
    items: &[T],
    mut text: &'a str,
    is_star: impl Fn(&T) -> bool,
    step: impl Fn(&T, &'a str) -> Option<&'a str>,
) -> bool {
    let mut next = 0;
    let mut star = None;
    loop {
        let advanced = match items.get(next) {
            None if text.is_empty() => return true,
            None => None,
            Some(item) if is_star(item) => {
                star = Some((next, text));
                Some(text)
            }
            Some(item) => step(item, text),
        };
        if let Some(rest) = advanced {
            (next, text) = (next + 1, rest);
        } else if let Some((at, rest)) = star.and_then(|(at, from)| Some((at, step(&items[at], from)?))) {
            (next, text) = (at, rest);
        } else {
            return false;
        }
    }
}

fn without_trailing_spaces(text: &str) -> &str {
    let trimmed = text.trim_end_matches(' ');
    let backslashes = trimmed.len() - trimmed.trim_end_matches('\\').len();
    &text[..text.len().min(trimmed.len() + backslashes % 2)]
}

fn tokens(name: &str, case: Case) -> Result<Vec<Token>, Fault> {
    let mut tokens = Vec::new();
    let mut chars = name.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '*' => tokens.push(Token::Star),
            '?' => tokens.push(Token::Any),
            '[' => tokens.push(class(&mut chars, case)?),
            _ => {
                let c = if c == '\\' { escaped(&mut chars)? } else { c };
                match tokens.last_mut() {
                    Some(Token::Text(text)) => text.push(c),
                    _ => tokens.push(Token::Text(c.into())),
                }
            }
        }
    }
    for token in &mut tokens {
        if let Token::Text(text) = token {
            *text = case.normalise(text);
        }
    }
    Ok(tokens)
}

/// Git reads `docs\plans` as `docsplans`, which nobody means.
fn escaped(chars: &mut Peekable<Chars>) -> Result<char, Fault> {
    chars.next().filter(|c| !c.is_alphanumeric()).ok_or((
        "has a backslash that escapes nothing",
        "separate folders with /; for a backslash in a name, write two in single quotes",
    ))
}

/// Reads what follows a `[`.
fn class(chars: &mut Peekable<Chars>, case: Case) -> Result<Token, Fault> {
    const UNCLOSED: Fault = ("has a [ without a ]", "for a bracket in a name, write '\\['");
    let negated = chars.next_if(|&c| c == '!' || c == '^').is_some();
    let mut ranges = Vec::new();
    loop {
        let low = match chars.next().ok_or(UNCLOSED)? {
            ']' if !ranges.is_empty() => return Ok(Token::Class { negated, ranges }),
            '[' if chars.next_if_eq(&':').is_some() => {
                ranges.extend(named_class(&chars.take_while(|&c| c != ']').collect::<String>())?);
                continue;
            }
            '\\' => escaped(chars)?,
            c => c,
        };
        let mut high = low;
        if chars.clone().nth(1) != Some(']') && chars.next_if_eq(&'-').is_some() {
            high = match chars.next().ok_or(UNCLOSED)? {
                '\\' => escaped(chars)?,
                c => c,
            };
        }
        if high < low {
            return Err(("has a range that runs backwards", "put the lower end first, as in [a-z]"));
        }
        ranges.push((low, high));
        // Paths arrive folded, and some letters, such as ς, fold to neither themselves nor a capital.
        if low == high
            && let Ok(folded) = case.normalise(&low.to_string()).parse()
        {
            ranges.push((folded, folded));
        }
    }
}

fn named_class(name: &str) -> Result<&'static [(char, char)], Fault> {
    Ok(match name {
        "alnum:" => &[('0', '9'), ('A', 'Z'), ('a', 'z')],
        "alpha:" => &[('A', 'Z'), ('a', 'z')],
        "blank:" => &[(' ', ' '), ('\t', '\t')],
        "cntrl:" => &[('\x01', '\x1f'), ('\x7f', '\x7f')],
        "digit:" => &[('0', '9')],
        "graph:" => &[('!', '~')],
        "lower:" => &[('a', 'z')],
        "print:" => &[(' ', '~')],
        "punct:" => &[('!', '/'), (':', '@'), ('[', '`'), ('{', '~')],
        "space:" => &[(' ', ' '), ('\t', '\r')],
        "upper:" => &[('A', 'Z')],
        "xdigit:" => &[('0', '9'), ('A', 'F'), ('a', 'f')],
        _ => return Err(("has an unknown [:class:]", "use one such as [[:digit:]] or [[:alpha:]]")),
    })
}

/// The pattern that matches exactly `path`, which is relative and has no empty, `.` or `..` names.
pub(super) fn literal(path: &str) -> String {
    let mut pattern = String::from("/");
    for (at, c) in path.char_indices() {
        if matches!(c, '*' | '?' | '[' | '\\') || (c == ' ' && at + 1 == path.len()) {
            pattern.push('\\');
        }
        pattern.push(c);
    }
    pattern
}
