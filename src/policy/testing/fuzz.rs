//! Fuzzing of policy files and access tables, from their raw bytes.

use crate::policy::{Import, ImportOptions, Policy, input};

fn text(data: &[u8]) -> Option<String> {
    input::decode(data, None, None, "").ok()
}

pub(crate) fn policy_seeds() -> Vec<Vec<u8>> {
    let bounded = "labels = { a = ['b', 'c'], b = ['d'], c = ['d'], d = [] }\nrule = [{ path = '**/[a-c]?\\*', label = 'a' }]\n\
                   tree = { scheme = 'chain', minimize = 'total', max_hops = 1, max_secrets = 3 }";
    [include_str!("../../../examples/company.toml"), bounded].map(Vec::from).into()
}

pub(crate) fn policy(data: &[u8]) -> bool {
    let Some(policy) = text(data).and_then(|text| Policy::parse(&text).ok()) else { return false };
    assert_eq!(Policy::parse(&policy.spec().to_toml()).unwrap().spec(), policy.spec());
    Policy::from_spec(policy.spec().clone()).unwrap();
    let (rules, mut used) =
        (policy.rules().unwrap(), fixedbitset::FixedBitSet::with_capacity(policy.spec().rules.len()));
    data.split(|&byte| byte == b'\n').for_each(|path| _ = rules.last_match(path, path.len() % 2 == 0, &mut used));
    policy.plan().is_ok()
}

pub(crate) fn table_seeds() -> Vec<Vec<u8>> {
    let with_groups = "Shares\nFolder,Users,Level,Notes\nhr\\pay,ann; Staff,Read,\nhr\\pay,bob,Deny,2024-01-31\n\n\
                       person,group\nbob,Staff\ncy,Staff";
    [include_str!("../../../examples/access.csv"), include_str!("../../../examples/access-grid.csv"), with_groups]
        .map(Vec::from)
        .into()
}

pub(crate) fn table(data: &[u8]) -> bool {
    let Some(text) = text(data) else { return false };
    let Ok(import) = Import::parse(&text) else { return false };
    if let Ok(writing) = Import::parse_with(&text, &ImportOptions { write: true, ..ImportOptions::default() }) {
        assert_eq!((writing.people, writing.issued_secrets), (import.people, import.issued_secrets));
    }
    assert_eq!(Policy::parse(&import.policy).unwrap().spec().members.len(), import.people);
    true
}
