//! The location, the environment and the profile, checked before anything is sent.

mod environment;
pub(super) mod ini;
mod profile;

use std::{path::PathBuf, time::Duration};

use object_store::path::Path;
use reqwest::Url;

use self::{
    environment::{Environment, Lookup},
    profile::Profile,
};
use super::{
    credentials::{Secret, Source},
    timing::DEFAULT_TIMEOUT,
};
use crate::{Error, ErrorKind, Result};

const TIMEOUT: &str = "TREESEAL_S3_TIMEOUT";

/// S3 allows keys of 1,024 bytes, and our own names need some of them.
const MAX_PREFIX: usize = 960;

pub(super) struct Settings {
    pub(super) bucket: String,
    /// Nothing, or a path that ends in `/`.
    pub(super) prefix: String,
    /// `None` for Amazon.
    endpoint: Option<Url>,
    pub(super) bucket_url: Url,
    pub(super) region: String,
    pub(super) source: Source,
    pub(super) signs_payload: bool,
    pub(super) deletes_in_bulk: bool,
    pub(super) ca_bundle: Option<PathBuf>,
    /// The user's limit on the attempts at one request.
    pub(super) attempts: Option<u32>,
    /// How long a request may stand still.
    pub(super) timeout: Duration,
}

/// A value, and where it was set. Errors show only the latter, in case a secret was pasted there.
struct Setting {
    value: Secret,
    origin: String,
}

impl Settings {
    pub(super) fn new(place: &str, lookup: &Lookup<'_>) -> Result<Self> {
        let (env, (bucket, prefix)) = (Environment(lookup), split(place)?);
        let (source, profile) = source_and_profile(&env)?;
        // `AWS_ENDPOINT` is what `object_store` calls it. Ignoring it would send a user's requests to Amazon.
        let endpoint = match env.first(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"])? {
            None => profile.endpoint()?,
            set => set,
        };
        let endpoint = endpoint.map(parse_endpoint).transpose()?;
        let region = parse_region(env.first(&["AWS_REGION", "AWS_DEFAULT_REGION"])?.or(profile.first(&["region"])))?;
        let is_virtual = env.flag("AWS_VIRTUAL_HOSTED_STYLE_REQUEST")?;
        let profile_bundle = profile.first(&["ca_bundle"]).map(|path| env.expand(path.value.as_ref()));
        Ok(Self {
            bucket_url: bucket_url(endpoint.as_ref(), &bucket, &region, is_virtual)?,
            signs_payload: !env.flag("AWS_UNSIGNED_PAYLOAD")?,
            deletes_in_bulk: !env.flag("AWS_DISABLE_BULK_DELETE")?,
            ca_bundle: env.path("AWS_CA_BUNDLE").or(profile_bundle),
            attempts: env.number("AWS_MAX_ATTEMPTS", 100)?,
            timeout: timeout(&env)?,
            bucket,
            prefix,
            endpoint,
            region,
            source,
        })
    }

    /// For a plain web server at `url`, which gets no credentials whatever the environment holds.
    pub(super) fn of_website(url: Url, lookup: &Lookup<'_>) -> Result<Self> {
        Ok(Self {
            bucket: "website".to_owned(),
            prefix: String::new(),
            endpoint: None,
            bucket_url: url,
            region: String::new(),
            source: Source::Anonymous,
            signs_payload: false,
            deletes_in_bulk: false,
            ca_bundle: None,
            attempts: None,
            timeout: timeout(&Environment(lookup))?,
        })
    }

    pub(super) fn needs_tls(&self) -> bool {
        self.bucket_url.scheme() == "https" || matches!(self.source, Source::Role(_))
    }

    /// Buckets of one name on two servers are two places. On AWS the name alone is unique.
    pub(super) fn identity(&self) -> String {
        let server = self.endpoint.as_ref().map_or("", |url| url.as_str().trim_end_matches('/'));
        format!("s3://{}/{} {server}", self.bucket, self.prefix)
    }
}

fn usage(message: impl AsRef<str>, hint: impl AsRef<str>) -> Error {
    Error::new(ErrorKind::Usage, message).with_hint(hint)
}

/// Whether `name` can stand in a host name or URL as it is.
pub(super) fn is_plain(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.len() <= 255
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

/// The bucket and the prefix.
fn split(place: &str) -> Result<(String, String)> {
    let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
    if !is_plain(bucket) {
        return Err(usage(
            "an S3 location must start with a bucket's name",
            "write s3://bucket/prefix; the server goes in AWS_ENDPOINT_URL",
        ));
    }
    let names = prefix.split('/').filter(|name| !name.is_empty());
    let prefix: String = names.flat_map(|name| [name, "/"]).collect();
    if prefix.len() > MAX_PREFIX || Path::parse(&prefix).is_err() {
        return Err(usage(
            "that prefix cannot be used on S3",
            format!("use {MAX_PREFIX} bytes at most, with no control character, and no part that is `.` or `..`"),
        ));
    }
    Ok((bucket.to_owned(), prefix))
}

fn source_and_profile(env: &Environment<'_>) -> Result<(Source, Profile)> {
    match (env.source()?, env.profile_name()) {
        // A job that brings its own keys must not be sent elsewhere by a default profile meant for others.
        (Some(source), None) => Ok((source, Profile::default())),
        (Some(source), chosen) => Ok((source, Profile::load(env, chosen)?)),
        (None, chosen) => {
            let profile = Profile::load(env, chosen)?;
            Ok((profile.source()?, profile))
        }
    }
}

fn parse_region(setting: Option<Setting>) -> Result<String> {
    match setting {
        None => Ok("us-east-1".to_owned()),
        Some(Setting { value, .. }) if is_plain(&value) => Ok(value.to_string()),
        Some(Setting { origin, .. }) => {
            Err(usage(format!("{origin} is not the name of a region"), "set one such as eu-west-1"))
        }
    }
}

fn timeout(env: &Environment<'_>) -> Result<Duration> {
    Ok(env.number(TIMEOUT, 3600)?.map_or(DEFAULT_TIMEOUT, |seconds| Duration::from_secs(seconds.into())))
}

/// Whether `url` is of HTTP, and names a host and a path and nothing else.
pub(super) fn is_bare(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
        && (url.username(), url.password(), url.query(), url.fragment()) == ("", None, None, None)
        && url.as_str().len() <= 1024
        && url.as_str().parse::<http::Uri>().is_ok()
}

fn parse_endpoint(Setting { value, origin }: Setting) -> Result<Url> {
    Url::parse(&value).ok().filter(is_bare).ok_or_else(|| {
        usage(format!("{origin} is not a server's address"), "write it as https://host or http://host:port")
    })
}

fn bucket_url(endpoint: Option<&Url>, bucket: &str, region: &str, is_virtual: bool) -> Result<Url> {
    let server = endpoint.map(|url| url.as_str().trim_end_matches('/'));
    let url = match (server, is_virtual) {
        (Some(server), true) => server.to_owned(),
        (Some(server), false) => format!("{server}/{bucket}"),
        (None, true) => format!("https://{bucket}.s3.{region}.amazonaws.com"),
        (None, false) => format!("https://s3.{region}.amazonaws.com/{bucket}"),
    };
    Url::parse(&url).map_err(|_| usage("the bucket and region make no host name", "check both for misspellings"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(place: &str, variables: &[(&str, &str)]) -> Result<Settings> {
        let keys = [("AWS_ACCESS_KEY_ID", "id"), ("AWS_SECRET_ACCESS_KEY", "secret")];
        let find =
            |name: &str| variables.iter().chain(&keys).find(|(known, _)| *known == name).map(|(_, value)| value.into());
        Settings::new(place, &find)
    }

    #[test]
    fn a_place_has_one_identity_however_it_is_spelled() {
        let identity = |place, endpoint| settings(place, &[("AWS_ENDPOINT_URL", endpoint)]).unwrap().identity();
        assert_eq!(identity("b/x/y", "https://s3.example"), identity("b//x/y/", "https://S3.example:443/"));
        assert_ne!(identity("b/x", "https://s3.example"), identity("b/x", "https://other.example"));
        assert_ne!(identity("b/x", ""), identity("b", ""));
    }

    #[test]
    fn bad_settings_are_named_and_not_shown() {
        for (name, value) in [
            ("AWS_ENDPOINT_URL", "hush.example:9000"),
            ("AWS_ENDPOINT", "https://user:hush@s3.example"),
            ("AWS_SECRET_ACCESS_KEY", "hush\r"),
            ("AWS_SESSION_TOKEN", "hush hush"),
            ("AWS_REGION", "hush/1"),
            ("AWS_MAX_ATTEMPTS", "0"),
            ("AWS_SKIP_SIGNATURE", "hush"),
            (TIMEOUT, "hush"),
        ] {
            let error = format!("{:?}", settings("bucket", &[(name, value)]).err().unwrap());
            assert!(error.starts_with("Usage") && error.contains(name) && !error.contains("hush"), "{error}");
        }
    }

    #[test]
    fn the_bucket_is_addressed_in_either_style() {
        let url = |endpoint, is_virtual| {
            let variables = [
                ("AWS_REGION", "eu-west-1"),
                ("AWS_ENDPOINT_URL", endpoint),
                ("AWS_VIRTUAL_HOSTED_STYLE_REQUEST", is_virtual),
            ];
            settings("b/x", &variables).unwrap().bucket_url.to_string()
        };
        assert_eq!(url("", "false"), "https://s3.eu-west-1.amazonaws.com/b");
        assert_eq!(url("", "true"), "https://b.s3.eu-west-1.amazonaws.com/");
        assert_eq!(url("https://s3.example/api/", "false"), "https://s3.example/api/b");
        assert_eq!(url("https://b.s3.example", "true"), "https://b.s3.example/");
    }

    #[test]
    fn bad_places_are_refused() {
        for place in ["", "/x", "../x", "host:9000/b", "b/../x", "b/.", "b/x\n", &format!("b/{}", "x".repeat(1000))] {
            assert_eq!(settings(place, &[]).err().map(|error| error.kind()), Some(ErrorKind::Usage), "{place}");
        }
    }
}
