//! Why a request failed, whether to try again, and how to say it.
//!
//! A server's error text may quote the request, session token and all. Only its code is kept.

use std::{
    error::Error as StdError,
    fmt, io, iter,
    time::{Duration, SystemTime},
};

use chrono::DateTime;
use http::HeaderMap;

use super::settings::is_plain;
use crate::{Error, storage::ObjectId};

pub(super) type Outcome<T> = Result<T, Failure>;

#[derive(Debug, Clone)]
pub(super) enum Failure {
    /// The server answered with an error.
    Refused { status: u16, code: String, region: Option<String>, retry_after: Option<Duration> },
    /// No connection, or one that broke or stalled.
    Network(String),
    /// TLS failed, as it will again.
    Untrusted(String),
    /// An answer that no sound server gives.
    Nonsense(&'static str),
    /// The server sent all of an object for a part of it.
    IgnoresRanges,
    /// There are no keys to sign the request with.
    Credentials(String),
}

impl Failure {
    pub(super) const MALFORMED: Self = Self::Nonsense("cannot be understood");
    pub(super) const DIFFERS: Self = Self::Nonsense("is not what was written");
    pub(super) const STOPPED: Self = Self::Nonsense("stopped the client");

    /// From an error document and the headers that came with it.
    pub(super) fn refused(status: u16, document: &str, headers: &HeaderMap) -> Self {
        // A bulk delete lists an error for each key, and that a key was already gone matters least.
        let code = elements(document, "Code").min_by_key(|&code| code == "NoSuchKey").unwrap_or_default();
        let region = header(headers, "x-amz-bucket-region")
            .filter(|region| is_plain(region))
            .or_else(|| elements(document, "Region").next())
            .or_else(|| constrained_region(document));
        Self::Refused {
            status,
            code: code.to_owned(),
            region: region.map(str::to_owned),
            retry_after: retry_after(headers),
        }
    }

    pub(super) fn status(&self) -> Option<u16> {
        if let Self::Refused { status, .. } = self { Some(*status) } else { None }
    }

    fn code(&self) -> &str {
        if let Self::Refused { code, .. } = self { code } else { "" }
    }

    /// How long the server has asked us to wait.
    pub(super) fn retry_after(&self) -> Option<Duration> {
        if let Self::Refused { retry_after, .. } = self { *retry_after } else { None }
    }

    pub(super) fn is_transient(&self) -> bool {
        matches!(self, Self::Network(_))
            || matches!(self.status(), Some(408 | 500 | 502 | 504 | 520..))
            || matches!(self.code(), "InternalError" | "RequestTimeout" | "OperationAborted")
            || self.is_throttling()
    }

    /// Whether the server is there, and says to come back later.
    pub(super) fn is_throttling(&self) -> bool {
        matches!(self.status(), Some(429 | 503))
            || matches!(self.code(), "SlowDown" | "Throttling" | "RequestLimitExceeded" | "TooManyRequests")
    }

    pub(super) fn is_expired(&self) -> bool {
        matches!(self.code(), "ExpiredToken" | "InvalidToken" | "TokenRefreshRequired")
    }

    /// Servers word the demand for a checksum in many ways, but all under this status.
    pub(super) fn may_want_checksum(&self) -> bool {
        self.status() == Some(400) && !self.is_transient() && !self.is_expired()
    }

    fn is_archived(&self) -> bool {
        self.code() == "InvalidObjectState"
    }

    fn is_wrong_region(&self) -> bool {
        let names_region = matches!(self, Self::Refused { status: 400, region: Some(_), .. }) && self.code().is_empty();
        names_region
            || matches!(self.status(), Some(300..400))
            || matches!(
                self.code(),
                "AuthorizationHeaderMalformed"
                    | "IllegalLocationConstraintException"
                    | "IncorrectEndpoint"
                    | "InvalidLocationConstraint"
                    | "InvalidRegion"
            )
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

    /// The same, but what concerns only the object `id` costs only its file. Unless the server says
    /// that there is no such object, it may well be sound, so the error is one of I/O.
    pub(super) fn reading(&self, id: ObjectId) -> Error {
        let what = format!("read {id}");
        if self.is_no_such_key() {
            id.missing()
        } else if self.is_archived() {
            self.error(io::ErrorKind::Other, what)
        } else if self.code() == "AccessDenied" {
            self.error(io::ErrorKind::PermissionDenied, what).with_hint(
                "check the credentials' rights and any cap on downloads; to those who may not list the bucket, \
                 S3 also answers so for an object that is gone",
            )
        } else {
            self.to(what)
        }
    }

    pub(super) fn error(&self, kind: io::ErrorKind, what: impl fmt::Display) -> Error {
        Error::from(io::Error::new(kind, format!("cannot {what}: {self}"))).with_hint(self.hint())
    }

    fn hint(&self) -> String {
        if self.is_wrong_region() {
            return match self {
                Self::Refused { region: Some(region), .. } => format!("set AWS_REGION={region}"),
                _ => "set AWS_REGION to the bucket's region, and check AWS_ENDPOINT_URL".to_owned(),
            };
        }
        let hint = match (self, self.code()) {
            (Self::Network(_), _) => "check the network and AWS_ENDPOINT_URL, then run the command again",
            (Self::Untrusted(_), _) => "check AWS_ENDPOINT_URL; for a private certificate authority set AWS_CA_BUNDLE",
            (Self::IgnoresRanges, _) => "use a server, and any proxy before it, that honours the Range header",
            (Self::Credentials(_), _) => "run that command by hand to see what it needs, such as a new sign-in",
            (_, "NoSuchBucket") => "check the bucket's name, or create it: treeseal does not",
            (_, "RequestTimeTooSkewed") => "set this machine's clock",
            _ if self.is_expired() => "renew the credentials and their session token",
            _ if self.is_archived() => {
                "restore it in the bucket first, as with `aws s3api restore-object`; a lifecycle rule should archive \
                 only large objects"
            }
            (Self::Refused { status: 401 | 403, .. }, _) => {
                "check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or the profile, their rights to the bucket, and any \
                 cap on the account"
            }
            (Self::Refused { status: 507, .. }, _) => "free some space on the server and run the command again",
            _ if self.is_transient() => "the server is in trouble; run the command again later",
            _ => "check that AWS_ENDPOINT_URL names an S3 server, and that server's log",
        };
        hint.to_owned()
    }
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

/// `Retry-After` is a number of seconds, or a time by the server's clock.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    if let Ok(seconds) = header(headers, "retry-after")?.parse() {
        return Some(Duration::from_secs(seconds));
    }
    let time = |name| DateTime::parse_from_rfc2822(header(headers, name)?).ok().map(SystemTime::from);
    time("retry-after")?.duration_since(time("date").unwrap_or_else(SystemTime::now)).ok()
}

/// From "The eu-south-1 location constraint is incompatible ...", if the word looks like a region.
fn constrained_region(document: &str) -> Option<&str> {
    let (before, _) = document.split_once(" location constraint")?;
    let (_, word) = before.rsplit_once("The ")?;
    let is_region = word.len() <= 32
        && word.contains('-')
        && word.ends_with(|last: char| last.is_ascii_digit())
        && word.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
    is_region.then_some(word)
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
            Some(root) if root.is::<rustls::Error>() => Self::Untrusted(match root.to_string() {
                // What `openssl req -x509` makes by default. rustls has no variant for it.
                cause if cause.contains("CaUsedAsEndEntity") => {
                    "its certificate is marked as an authority's; make one with basicConstraints=CA:FALSE".to_owned()
                }
                cause => cause,
            }),
            root => Self::Network(root.map(ToString::to_string).unwrap_or_default()),
        }
    }
}

/// Finds again what the transport reported.
impl From<object_store::Error> for Failure {
    fn from(error: object_store::Error) -> Self {
        let ours = causes(&error).find_map(|cause| cause.downcast_ref::<Self>());
        ours.cloned().unwrap_or(Self::MALFORMED)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused { status, code, retry_after, .. } => {
                if self.is_archived() {
                    f.write_str("it is archived: ")?;
                }
                write!(f, "the server answered {}", format!("{status} {code}").trim())?;
                retry_after.map_or(Ok(()), |wait| write!(f, ", and asks to wait {} s", wait.as_secs()))
            }
            Self::IgnoresRanges => f.write_str("the server does not send the range of bytes that it is asked for"),
            Self::Credentials(cause) => f.write_str(cause),
            Self::Network(cause) => write!(f, "the connection to the server failed: {cause}"),
            Self::Untrusted(cause) => write!(f, "there is no secure connection to the server: {cause}"),
            Self::Nonsense(fault) => write!(f, "the server's answer {fault}"),
        }
    }
}

impl StdError for Failure {}
