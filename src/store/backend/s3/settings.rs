//! The location and the environment, checked before anything is sent.

use std::{ffi::OsString, path::PathBuf, time::Duration};

use object_store::{
    aws::{AmazonS3Builder, AmazonS3ConfigKey as Key},
    path::Path,
};
use reqwest::Url;

use crate::{Error, ErrorKind, Result};

const USE_ROLE: &str = "TREESEAL_S3_USE_ROLE";
const TIMEOUT: &str = "TREESEAL_S3_TIMEOUT";

/// S3 allows keys of 1,024 bytes, and our own names need some of them.
const MAX_PREFIX: usize = 960;

type Lookup<'a> = dyn Fn(&str) -> Option<OsString> + 'a;

/// Has no `Debug`, because the builder would print the credentials.
pub(super) struct Settings {
    bucket: String,
    /// Nothing, or a path that ends in `/`.
    pub(super) prefix: String,
    endpoint: Option<Url>,
    pub(super) builder: AmazonS3Builder,
    pub(super) needs_tls: bool,
    pub(super) ca_bundle: Option<PathBuf>,
    pub(super) attempts: u32,
    /// How long a request may stand still.
    pub(super) timeout: Duration,
}

impl Settings {
    pub(super) fn new(place: &str, lookup: &Lookup<'_>) -> Result<Self> {
        let (env, (bucket, prefix)) = (Environment(lookup), split(place)?);
        let endpoint = env.endpoint()?;
        let mut builder = AmazonS3Builder::new()
            .with_bucket_name(&bucket)
            .with_region(env.region()?)
            .with_unsigned_payload(env.flag("AWS_UNSIGNED_PAYLOAD")?)
            .with_disable_bulk_delete(env.flag("AWS_DISABLE_BULK_DELETE")?);
        let is_virtual = env.flag("AWS_VIRTUAL_HOSTED_STYLE_REQUEST")?;
        builder = match &endpoint {
            Some(url) => builder.with_endpoint(url.as_str().trim_end_matches('/')),
            None => builder,
        }
        .with_virtual_hosted_style_request(is_virtual);
        let uses_role = env.flag(USE_ROLE)?;
        Ok(Self {
            builder: env.credentials(builder, uses_role)?,
            needs_tls: uses_role || endpoint.as_ref().is_none_or(|url| url.scheme() == "https"),
            ca_bundle: lookup("AWS_CA_BUNDLE").filter(|path| !path.is_empty()).map(PathBuf::from),
            attempts: env.number("AWS_MAX_ATTEMPTS", 100)?.unwrap_or(8),
            timeout: Duration::from_secs(env.number(TIMEOUT, 3600)?.unwrap_or(30).into()),
            bucket,
            prefix,
            endpoint,
        })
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
            format!("use {MAX_PREFIX} bytes at most, with no `.`, `..` or control character"),
        ));
    }
    Ok((bucket.to_owned(), prefix))
}

/// Its errors name the variable and never show the value.
struct Environment<'a>(&'a Lookup<'a>);

impl Environment<'_> {
    /// The value, if it is set and not empty. It is fit for an HTTP header.
    fn get(&self, name: &str) -> Result<Option<String>> {
        let Some(value) = self.0(name).filter(|value| !value.is_empty()) else { return Ok(None) };
        match value.into_string() {
            Ok(value) if value.bytes().all(|byte| byte.is_ascii_graphic()) => Ok(Some(value)),
            _ => Err(usage(format!("{name} holds a space, a line break or a character beyond ASCII"), "set it again")),
        }
    }

    /// The first of `names` that is set, and its value.
    fn first(&self, names: [&'static str; 2]) -> Result<Option<(&'static str, String)>> {
        names.into_iter().find_map(|name| Some(self.get(name).transpose()?.map(|value| (name, value)))).transpose()
    }

    fn flag(&self, name: &str) -> Result<bool> {
        match self.get(name)?.map(|value| value.to_ascii_lowercase()).as_deref() {
            None | Some("0" | "false" | "no" | "off") => Ok(false),
            Some("1" | "true" | "yes" | "on") => Ok(true),
            Some(_) => Err(usage(format!("{name} is neither true nor false"), "set it to one of these, or unset it")),
        }
    }

    fn number(&self, name: &str, max: u32) -> Result<Option<u32>> {
        let invalid = || usage(format!("{name} is not a whole number from 1 to {max}"), "correct it, or unset it");
        let parse = |value: String| value.parse().ok().filter(|number| (1..=max).contains(number)).ok_or_else(invalid);
        self.get(name)?.map(parse).transpose()
    }

    fn region(&self) -> Result<String> {
        match self.first(["AWS_REGION", "AWS_DEFAULT_REGION"])? {
            None => Ok("us-east-1".to_owned()),
            Some((_, region)) if is_plain(&region) => Ok(region),
            Some((name, _)) => Err(usage(format!("{name} is not the name of a region"), "set one such as eu-west-1")),
        }
    }

    fn endpoint(&self) -> Result<Option<Url>> {
        let Some((name, value)) = self.first(["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"])?.or_else(|| {
            // What `object_store` calls it. Ignoring it would send a user's requests to Amazon.
            Some(("AWS_ENDPOINT", self.0("AWS_ENDPOINT").filter(|value| !value.is_empty())?.to_string_lossy().into()))
        }) else {
            return Ok(None);
        };
        let is_bare = |url: &Url| {
            matches!(url.scheme(), "http" | "https")
                && (url.username(), url.password(), url.query(), url.fragment()) == ("", None, None, None)
                && url.as_str().len() <= 1024
                && url.as_str().parse::<http::Uri>().is_ok()
        };
        let url = Url::parse(&value).ok().filter(is_bare).ok_or_else(|| {
            usage(format!("{name} is not a server's address"), "write it as https://host or http://host:port")
        })?;
        Ok(Some(url))
    }

    /// Left without keys, `object_store` asks the instance metadata service. Only `uses_role` lets it.
    fn credentials(&self, builder: AmazonS3Builder, uses_role: bool) -> Result<AmazonS3Builder> {
        if self.flag("AWS_SKIP_SIGNATURE")? {
            return Ok(builder.with_skip_signature(true).with_access_key_id("").with_secret_access_key(""));
        }
        let missing = |message| {
            usage(
                message,
                format!(
                    "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or {USE_ROLE}=true to use the role of this \
                     instance or container"
                ),
            )
        };
        match (self.get("AWS_ACCESS_KEY_ID")?, self.get("AWS_SECRET_ACCESS_KEY")?) {
            (Some(id), Some(secret)) => {
                let builder = builder.with_access_key_id(id).with_secret_access_key(secret);
                Ok(self.get("AWS_SESSION_TOKEN")?.into_iter().fold(builder, AmazonS3Builder::with_token))
            }
            (Some(_), None) => Err(missing("the S3 credentials lack AWS_SECRET_ACCESS_KEY")),
            (None, Some(_)) => Err(missing("the S3 credentials lack AWS_ACCESS_KEY_ID")),
            (None, None) if uses_role => self.role(builder),
            (None, None) => Err(missing("there are no S3 credentials")),
        }
    }

    fn role(&self, mut builder: AmazonS3Builder) -> Result<AmazonS3Builder> {
        for (name, key) in [
            ("AWS_WEB_IDENTITY_TOKEN_FILE", Key::WebIdentityTokenFile),
            ("AWS_ROLE_ARN", Key::RoleArn),
            ("AWS_ROLE_SESSION_NAME", Key::RoleSessionName),
            ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", Key::ContainerCredentialsRelativeUri),
            ("AWS_CONTAINER_CREDENTIALS_FULL_URI", Key::ContainerCredentialsFullUri),
            ("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", Key::ContainerAuthorizationTokenFile),
        ] {
            if let Some(value) = self.get(name)? {
                builder = builder.with_config(key, value);
            }
        }
        Ok(builder)
    }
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
    fn bad_places_are_refused() {
        for place in ["", "/x", "../x", "host:9000/b", "b/../x", "b/.", "b/x\n", &format!("b/{}", "x".repeat(1000))] {
            assert_eq!(settings(place, &[]).err().map(|error| error.kind()), Some(ErrorKind::Usage), "{place}");
        }
    }
}
