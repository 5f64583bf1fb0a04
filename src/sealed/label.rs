//! The label of a lone file, which has no sealed folder for the rules to start from.

use std::path::{Component, Path, PathBuf};

use super::{FileOptions, Input};
use crate::{Error, ErrorKind, Result, keyring::Authority, sys};

/// The label asked for, or else what the rules give the file's path from the current folder.
pub(super) fn label_for(input: &Input<'_>, authority: &Authority<'_>, options: &FileOptions) -> Result<usize> {
    if let Some(name) = &options.label {
        return authority.label(name);
    }
    let labeller = authority.labeller(None)?;
    let rule = |path: &Path| labeller.rule_for_path(sys::bytes(path), false, &mut labeller.no_rules());
    let path = input.path.as_deref().and_then(|path| names_from_root(path).ok()).unwrap_or_default();
    let here = names_from_root(Path::new(".")).unwrap_or_default();
    let found = rule(path.strip_prefix(here).unwrap_or(&path));
    let refuse =
        |message: String| Error::new(ErrorKind::Policy, message).with_hint("say which label is meant with --label");
    let label = labeller
        .label(found)
        .ok_or_else(|| refuse(format!("no rule gives {} a label, and the policy has no default", input.name())))?;

    // From inside `finance/`, the rule for that folder does not match, and the default would leak the file.
    let from_elsewhere = (0..path.iter().count())
        .filter(|_| found.is_none())
        .filter_map(|skip| rule(&path.iter().skip(skip).collect::<PathBuf>()));
    match from_elsewhere
        .filter_map(|rule| labeller.label(Some(rule)))
        .find(|&other| !authority.policy.poset().leq(other, label))
    {
        None => Ok(label),
        Some(other) => {
            let [here, there] = [label, other].map(|label| authority.label_name(label));
            Err(refuse(format!(
                "the rules give {} the label {here} from this folder, but {there} from another",
                input.name()
            )))
        }
    }
}

fn names_from_root(path: &Path) -> std::io::Result<PathBuf> {
    Ok(sys::absolute(path)?.components().filter(|component| matches!(component, Component::Normal(_))).collect())
}
