//! One profile of the AWS command line's files, and the credentials that it gives.

use std::{collections::BTreeMap, path::PathBuf};

use super::{
    Setting,
    environment::Environment,
    ini::{self, Ini, Section},
    usage,
};
use crate::{
    Error, Result,
    storage::s3::credentials::{Keys, Program, Secret, Source},
    text,
};

const DEFAULT: &str = "default";

#[derive(Default)]
pub(super) struct Profile {
    name: String,
    /// Whether the user has named it.
    is_chosen: bool,
    exists: bool,
    /// Where it was looked for.
    files: Vec<PathBuf>,
    /// Those of its `services` section are called `services.s3.name`.
    settings: BTreeMap<String, Secret>,
}

impl Profile {
    /// The profile called `chosen`, or else the default one. It is empty if the files lack it.
    pub(super) fn load(env: &Environment<'_>, chosen: Option<String>) -> Result<Self> {
        let is_chosen = chosen.is_some();
        let mut profile = Self { name: chosen.unwrap_or_else(|| DEFAULT.to_owned()), is_chosen, ..Self::default() };
        if let Some(path) = env.aws_file("AWS_CONFIG_FILE", "config") {
            profile.take_in_config(&Ini::read(&path)?.sections(&path)?);
            profile.files.push(path);
        }
        // Read last, because its settings win.
        if let Some(path) = env.aws_file("AWS_SHARED_CREDENTIALS_FILE", "credentials") {
            profile.take_in_credentials(&Ini::read(&path)?.sections(&path)?);
            profile.files.push(path);
        }
        Ok(profile)
    }

    fn take_in_config(&mut self, sections: &[Section<'_>]) {
        let name = self.name.clone();
        let is_ours = |section: &&Section<'_>| {
            section.heading == ["profile", &name] || (name == DEFAULT && section.heading == [DEFAULT])
        };
        for section in sections.iter().filter(is_ours) {
            self.take_in("", section);
        }
        let Some(services) = self.value("services") else { return };
        for section in sections.iter().filter(|section| section.heading == ["services", &services]) {
            self.take_in("services.", section);
        }
    }

    fn take_in_credentials(&mut self, sections: &[Section<'_>]) {
        for section in sections {
            if section.heading.join(" ") == self.name {
                // Half of one file's keys must not pair up with half of the other's.
                if section.settings.iter().any(|(name, _)| name == "aws_access_key_id") {
                    self.settings.remove("aws_secret_access_key");
                    self.settings.remove("aws_session_token");
                }
                self.take_in("", section);
            }
        }
    }

    fn take_in(&mut self, prefix: &str, section: &Section<'_>) {
        self.exists = true;
        for (name, value) in section.settings.iter().filter(|(_, value)| !value.is_empty()) {
            self.settings.insert(format!("{prefix}{name}"), (*value).to_owned().into());
        }
    }

    fn value(&self, name: &str) -> Option<Secret> {
        self.settings.get(name).map(|value| ini::uncommented(value))
    }

    fn has_any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.settings.contains_key(*name))
    }

    /// The first of `names` that the profile has.
    pub(super) fn first(&self, names: &[&str]) -> Option<Setting> {
        names.iter().find_map(|name| Some(Setting { value: self.value(name)?, origin: format!("{name} in {self}") }))
    }

    /// Without its `services` section, requests meant for another server would go to Amazon.
    pub(super) fn endpoint(&self) -> Result<Option<Setting>> {
        let found = self.first(&["services.s3.endpoint_url", "s3.endpoint_url", "endpoint_url"]);
        let has_services = self.settings.keys().any(|name| name.starts_with("services."));
        if self.has_any(&["services"]) && !has_services {
            return Err(usage(
                format!("the services section that {self} names is missing or empty"),
                "add `[services NAME]` to the config file, or remove `services` from the profile",
            ));
        }
        Ok(found)
    }

    pub(super) fn source(&self) -> Result<Source> {
        // Keys beside a role are those that assume it. Using them directly would act as somebody else.
        if self.has_any(&["role_arn"]) {
            return Err(self.unsupported("assumes a role"));
        }
        match (self.value("aws_access_key_id"), self.value("aws_secret_access_key")) {
            (Some(id), Some(secret)) => {
                let keys = Keys::new(id, secret, self.value("aws_session_token"));
                let unfit = || format!("a key of {self} holds a space or a character beyond ASCII");
                return keys.map(Source::Fixed).ok_or_else(|| usage(unfit(), "set it again"));
            }
            (Some(_), None) => return Err(usage(format!("{self} lacks aws_secret_access_key"), "add it")),
            (None, Some(_)) => return Err(usage(format!("{self} lacks aws_access_key_id"), "add it")),
            (None, None) => {}
        }
        if let Some(line) = self.settings.get("credential_process") {
            let unfit = || usage(format!("the credential_process of {self} is no command"), "check its quotes");
            return Program::parse(&self.name, line).map(Source::Process).ok_or_else(unfit);
        }
        if self.has_any(&["sso_session", "sso_start_url", "sso_account_id"]) {
            return Err(self.unsupported("signs in through SSO"));
        }
        if self.has_any(&["login_session"]) {
            return Err(self.unsupported("signs in through `aws login`"));
        }
        Err(self.no_credentials())
    }

    fn unsupported(&self, habit: &str) -> Error {
        let name = shlex::try_quote(&self.name).unwrap_or_default();
        usage(
            format!("{self} {habit}, which treeseal cannot do itself"),
            format!(
                "let the AWS CLI do it: set AWS_PROFILE to a new profile that has the region and \
                 `credential_process = aws configure export-credentials --profile {name} --format process`"
            ),
        )
    }

    fn no_credentials(&self) -> Error {
        let files: Vec<_> = self.files.iter().map(|path| text::path(path)).collect();
        let files = if files.is_empty() { "~/.aws, since HOME is not set".to_owned() } else { files.join(" or ") };
        if self.is_chosen && !self.exists {
            return usage(
                format!("{self} is not in {files}"),
                "check AWS_PROFILE; a profile's heading is `[profile NAME]` in `config` and `[NAME]` in `credentials`",
            );
        }
        usage(
            format!("there are no S3 credentials, in the environment or for {self} in {files}"),
            "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or TREESEAL_S3_USE_ROLE=true to use the \
             role of this instance or container",
        )
    }
}

impl std::fmt::Display for Profile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the profile \"{}\"", self.name)
    }
}
