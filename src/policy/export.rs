//! A policy in canonical form, written as TOML again.

use super::{Minimize, Spec, TreeScheme, file::is_bare};

/// A TOML key, quoted only where it must be.
pub(super) fn key(name: &str) -> String {
    if is_bare(name) { name.to_owned() } else { string(name) }
}

/// A TOML string.
pub(super) fn string(text: &str) -> String {
    toml::Value::from(text).to_string()
}

impl Spec {
    /// Text that parses to this very policy.
    pub(crate) fn to_toml(&self) -> String {
        let label = |label: u32| string(&self.labels[label as usize].name);
        let list = |labels: &[u32]| labels.iter().map(|&index| label(index)).collect::<Vec<_>>().join(", ");
        let writers: Vec<_> =
            self.members.iter().filter(|member| member.writer).map(|member| string(&member.name)).collect();
        let mut text = format!("writers = [{}]\nhide_labels = {}\n", writers.join(", "), self.hide_labels);
        text.extend(self.default_label.map(|default| format!("default_label = {}\n", label(default))));
        text.push_str("\n[labels]\n");
        text.extend(self.labels.iter().map(|label| format!("{} = [{}]\n", key(&label.name), list(&label.covers))));
        text.push_str("\n[members]\n");
        text.extend(self.members.iter().map(|member| format!("{} = [{}]\n", key(&member.name), list(&member.labels))));
        let mut grants = self.grants();
        grants.sort_by_key(|&(_, label)| label);
        text.extend((!grants.is_empty()).then_some("\n[write]\n"));
        for of_label in grants.chunk_by(|a, b| a.1 == b.1) {
            let names: Vec<_> = of_label.iter().map(|&(at, _)| string(&self.members[at as usize].name)).collect();
            text.push_str(&format!("{} = [{}]\n", key(&self.labels[of_label[0].1 as usize].name), names.join(", ")));
        }
        text.extend(
            self.rules
                .iter()
                .map(|rule| format!("\n[[rule]]\npath = {}\nlabel = {}\n", string(&rule.pattern), label(rule.label))),
        );
        let scheme = match self.tree.scheme {
            TreeScheme::Tree => "tree",
            TreeScheme::Chain => "chain",
            TreeScheme::Basic => "basic",
        };
        let minimize = if self.tree.minimize == Minimize::Total { "total" } else { "issued" };
        text.push_str(&format!("\n[tree]\nscheme = \"{scheme}\"\nminimize = \"{minimize}\"\n"));
        text.extend(self.tree.max_hops.map(|hops| format!("max_hops = {hops}\n")));
        text.extend(self.tree.max_secrets.map(|secrets| format!("max_secrets = {secrets}\n")));
        text
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{POLICY, policy};

    #[test]
    fn the_text_parses_to_the_same_policy() {
        let odd = "hide_labels = true\nlabels = { 'é \"x\" \\' = [] }\nmembers = { \"o'n.eil\" = 'é \"x\" \\' }\n\
                   rule = [{ path = 'a\\*\"', label = 'é \"x\" \\' }]\n\
                   tree = { scheme = 'chain', minimize = 'total', max_hops = 2, max_secrets = 3 }";
        for original in [POLICY, odd].map(policy) {
            assert_eq!(policy(&original.spec().to_toml()).spec(), original.spec());
        }
    }
}
