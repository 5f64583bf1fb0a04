//! Why a request failed, whether to try again, and how to say it.
//!
//! A server's error text may quote the request, session token and all. Only its code is kept.

use std::{error::Error as StdError, fmt, io, iter};

use super::settings::is_plain;
use crate::{Error, ErrorKind, store::backend::ObjectId};

pub(super) type Outcome<T> = Result<T, Failure>;

#[derive(Debug, Clone)]
pub(super) enum Failure {
    /// The server answered with an error.
    Refused { status: u16, code: String, region: Option<String> },
    /// No connection, or one that broke or stalled.
    Network(String),
    /// TLS failed, as it will again.
    Untrusted(String),
    /// An answer that no sound server gives.
    Nonsense(&'static str),
}

impl Failure {
    /// From an error document. `region` is the bucket's, if a header named it.
    pub(super) fn refused(status: u16, document: &str, region: Option<&str>) -> Self {
        // A bulk delete lists an error for each key, and that a key was already gone matters least.
        let code = elements(document, "Code").min_by_key(|&code| code == "NoSuchKey").unwrap_or_default();
        let region = region.filter(|region| is_plain(region)).or_else(|| elements(document, "Region").next());
        Self::Refused { status, code: code.to_owned(), region: region.map(str::to_owned) }
    }

    /// Finds again what the transport reported.
    pub(super) fn of(error: &object_store::Error) -> Self {
        let ours = causes(error).find_map(|cause| cause.downcast_ref::<Self>());
        ours.cloned().unwrap_or(Self::Nonsense("cannot be understood"))
    }

    pub(super) fn status(&self) -> Option<u16> {
        if let Self::Refused { status, .. } = self { Some(*status) } else { None }
    }

    fn code(&self) -> &str {
        if let Self::Refused { code, .. } = self { code } else { "" }
    }

    pub(super) fn is_transient(&self) -> bool {
        matches!(self, Self::Network(_))
            || matches!(self.status(), Some(408 | 429 | 500 | 502..=504 | 520..))
            || matches!(self.code(), "InternalError" | "SlowDown" | "RequestTimeout" | "OperationAborted")
    }

    pub(super) fn is_no_such_key(&self) -> bool {
        self.code() == "NoSuchKey" || (self.status() == Some(404) && self.code().is_empty())
    }

    /// Whether a conditional put found another object than it expected, or met another write.
    pub(super) fn is_conflict(&self) -> bool {
        matches!(self.status(), Some(304 | 409 | 412)) || self.is_no_such_key()
    }

    /// The error for a failure to do `what`. It stops the run.
    pub(super) fn to(&self, what: impl fmt::Display) -> Error {
        self.error(io::ErrorKind::NotConnected, what)
    }

    /// The same, but a reader who may not list can go on.
    pub(super) fn listing(&self) -> Error {
        let is_denied = self.code() == "AccessDenied";
        self.error(
            if is_denied { io::ErrorKind::PermissionDenied } else { io::ErrorKind::NotConnected },
            "list the store",
        )
    }

    /// The same, but what concerns only the object `id` costs only its file.
    pub(super) fn reading(&self, id: ObjectId) -> Error {
        match self.code() {
            _ if self.is_no_such_key() => id.missing(),
            "AccessDenied" => Error::new(ErrorKind::Incomplete, format!("{id} is missing, or may not be read"))
                .with_hint("without the right to list, S3 does not tell which: check the credentials' rights"),
            "InvalidObjectState" => self.error(io::ErrorKind::Other, format_args!("read {id}")),
            _ => self.to(format_args!("read {id}")),
        }
    }

    fn error(&self, kind: io::ErrorKind, what: impl fmt::Display) -> Error {
        Error::from(io::Error::new(kind, format!("cannot {what}: {self}"))).with_hint(self.hint())
    }

    fn hint(&self) -> String {
        let hint = match (self, self.code()) {
            (Self::Network(_), _) => "check the network and AWS_ENDPOINT_URL, then run the command again",
            (Self::Untrusted(_), _) => "check AWS_ENDPOINT_URL; for a private certificate authority set AWS_CA_BUNDLE",
            (
                Self::Refused { status: 301 | 307 | 400, region: Some(region), .. },
                "PermanentRedirect" | "TemporaryRedirect" | "AuthorizationHeaderMalformed" | "",
            ) => {
                return format!("set AWS_REGION={region}");
            }
            (Self::Refused { status: 300..400, .. }, _) | (_, "AuthorizationHeaderMalformed") => {
                "check AWS_REGION and AWS_ENDPOINT_URL"
            }
            (_, "NoSuchBucket") => "check the bucket's name, or create it: treeseal does not",
            (_, "RequestTimeTooSkewed") => "set this machine's clock",
            (_, "ExpiredToken" | "InvalidToken") => "renew the credentials and AWS_SESSION_TOKEN",
            (_, "InvalidObjectState") => "it is archived: restore it in the bucket first",
            (Self::Refused { status: 401 | 403, .. }, _) => {
                "check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and their rights to the bucket"
            }
            (Self::Refused { status: 507, .. }, _) => "free some space on the server and run the command again",
            _ if self.is_transient() => "the server is in trouble; run the command again later",
            _ => "check that AWS_ENDPOINT_URL names an S3 server, and that server's log",
        };
        hint.to_owned()
    }
}

/// The short, plain texts of the elements called `name`.
fn elements<'a>(document: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    let texts = document.split('<').filter_map(move |tag| tag.strip_prefix(name)?.strip_prefix('>'));
    texts.filter(|text| text.len() <= 64 && is_plain(text))
}

/// `error` and all that caused it.
fn causes<'a>(error: &'a (dyn StdError + 'static)) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    iter::successors(Some(error), |&error| match error.downcast_ref::<io::Error>() {
        // Its `source` skips the error that it wraps.
        Some(wrapper) => wrapper.get_ref().map(|inner| inner as _),
        None => error.source(),
    })
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        let error = error.without_url();
        match causes(&error).last() {
            Some(root) if root.is::<rustls::Error>() => Self::Untrusted(root.to_string()),
            root => Self::Network(root.map(ToString::to_string).unwrap_or_default()),
        }
    }
}

impl From<object_store::Error> for Failure {
    fn from(error: object_store::Error) -> Self {
        Self::of(&error)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused { status, code, .. } => {
                write!(f, "the server answered {}", format!("{status} {code}").trim())
            }
            Self::Network(cause) => write!(f, "the connection to the server failed: {cause}"),
            Self::Untrusted(cause) => write!(f, "there is no secure connection to the server: {cause}"),
            Self::Nonsense(fault) => write!(f, "the server's answer {fault}"),
        }
    }
}

impl StdError for Failure {}
