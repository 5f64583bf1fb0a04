//! Between age's plugins and the user.

use std::sync::Arc;

use age::secrecy::SecretString;

use super::Prompter;
use crate::{Error, ErrorKind, text};

/// Passes on what a plugin says, under the plugin's name, so that it cannot pose as treeseal.
#[derive(Clone)]
pub(super) struct Relay {
    plugin: String,
    prompter: Arc<dyn Prompter>,
}

impl Relay {
    pub(super) fn new(plugin: &str, prompter: &Arc<dyn Prompter>) -> Self {
        Self { plugin: plugin.to_owned(), prompter: prompter.clone() }
    }

    fn quote(&self, message: &str) -> String {
        format!("age-plugin-{}: {}", self.plugin, one_line(message))
    }
}

impl age::Callbacks for Relay {
    fn display_message(&self, message: &str) {
        self.prompter.tell(&self.quote(message));
    }

    fn confirm(&self, message: &str, yes: &str, no: Option<&str>) -> Option<bool> {
        let choices = format!("{message} [y: {yes}, n: {}]", no.unwrap_or("no"));
        let answer = self.prompter.ask(&self.quote(&choices))?;
        Some(["y", "yes", yes].iter().any(|word| word.eq_ignore_ascii_case(answer.trim())))
    }

    fn request_public_string(&self, description: &str) -> Option<String> {
        self.prompter.ask(&self.quote(description))
    }

    fn request_passphrase(&self, description: &str) -> Option<SecretString> {
        Some(self.prompter.ask_secret(&self.quote(description))?.as_typed().into())
    }
}

/// Without line ends, and without the marks of direction that age puts around the parts of its messages.
fn one_line(message: &str) -> String {
    let message = message.replace(['\u{2068}', '\u{2069}'], "");
    text::printable(&message.split_whitespace().collect::<Vec<_>>().join(" "))
}

pub(super) fn missing(kind: ErrorKind, plugin: &str) -> Error {
    Error::new(kind, format!("the program age-plugin-{plugin} is not on the PATH")).with_hint("install that plugin")
}

pub(super) fn failed(kind: ErrorKind, cause: &dyn std::fmt::Display) -> Error {
    Error::new(kind, format!("an age plugin failed: {}", one_line(&cause.to_string())))
        .with_hint("check that its token is plugged in, and run this on a terminal if it needs a PIN")
}
