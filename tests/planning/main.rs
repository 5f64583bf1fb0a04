//! Policies, plans, pictures and imports through the public interface.

mod cases;
mod commands;
mod families;
mod files;
mod import;
mod random;
mod shapes;
mod support;
mod who;
mod workbooks;
mod writing;

use families::{chain, intervals, lattice};
use treeseal::{
    ErrorKind, Policy,
    planning::{Minimize, Plan, Scheme},
};

const PAPER: &str = include_str!("../../examples/paper.toml");

fn plan(policy: &str, tree: &str) -> treeseal::Result<Plan> {
    Policy::parse(&format!("{policy}\n[tree]\n{tree}"))?.plan()
}

#[test]
fn the_starter_and_the_example_work_as_they_are() {
    assert_eq!(Policy::parse(Policy::STARTER).unwrap().plan().unwrap().labels, 1);
    let plan = Policy::load("examples/company.toml").unwrap().plan().unwrap();
    assert_eq!(plan.keyrings.iter().map(|member| member.secrets).collect::<Vec<_>>(), [1, 2, 2, 1, 3, 1, 1]);
    assert_eq!(plan.figures.issued_secrets, 11);
    assert_eq!(plan.to_svg().unwrap(), include_str!("../../docs/example.svg"), "draw docs/example.svg again");
}

#[test]
fn the_papers_example_under_every_scheme() {
    let schemes = Policy::parse(PAPER).unwrap().compare();
    let rows: Vec<_> = schemes.values().map(|row| (row.total_secrets, row.max_secrets, row.public_items)).collect();
    assert_eq!(rows, [(31, 8, 0), (8, 1, 10), (8, 1, 23), (13, 2, 0), (11, 2, 0)]);
    let hops = [Scheme::Basic, Scheme::Iterative, Scheme::Direct, Scheme::Tree].map(|row| schemes[&row].max_hops);
    assert_eq!(hops, [0, 4, 1, 4]);
    assert_eq!(schemes[&Scheme::Tree].leaves, 3);
    for scheme in [Scheme::Basic, Scheme::Chain, Scheme::Tree] {
        assert_eq!(plan(PAPER, &format!("scheme = '{scheme}'")).unwrap().figures, schemes[&scheme]);
    }
}

#[test]
fn the_papers_example_under_bounds() {
    for (hops, secrets) in [(0, 31), (1, 16), (2, 13), (3, 12), (4, 11)] {
        let plan = plan(PAPER, &format!("max_hops = {hops}")).unwrap();
        assert_eq!((plan.figures.total_secrets, plan.figures.max_hops, plan.optimal), (secrets, hops, true));
    }
    let error = plan(PAPER, "max_secrets = 1").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Policy);
    assert_eq!(error.to_string(), "max_secrets = 1 is impossible for this policy; the best bound found is 2");
}

#[test]
fn families_with_known_answers() {
    for (policy, labels, basic, chain, tree) in [
        (intervals(5), 15, 70, Some(35), 22),
        (intervals(12), 78, 1365, Some(364), 203),
        (intervals(52), 1378, 341_055, None, 12_753),
        (lattice(4, 3), 32, 270, Some(108), 95),
        (lattice(4, 8), 1024, 65_610, None, 22_964),
    ] {
        let policy = Policy::parse(&policy).unwrap();
        let (plan, schemes) = (policy.plan().unwrap(), policy.compare());
        assert_eq!((plan.labels, plan.figures.total_secrets, plan.figures.issued_secrets), (labels, tree, tree));
        assert_eq!(schemes[&Scheme::Basic].total_secrets, basic);
        assert!(chain.is_none_or(|chain| schemes[&Scheme::Chain].total_secrets == chain));
    }
}

#[test]
fn issued_and_total_can_want_different_trees() {
    let policy = "[labels]\ntop = 'left'\nleft = 'low'\nright = 'low'\nlow = []\n\
                  [members]\na = 'right'\nb = 'right'\nc = 'left'";
    for (minimize, parent, figure) in [("issued", "right", Minimize::Issued), ("total", "left", Minimize::Total)] {
        let plan = plan(policy, &format!("minimize = '{minimize}'")).unwrap();
        assert_eq!((plan.tree[1].parent.as_deref(), plan.minimize), (Some(parent), figure));
    }
}

#[test]
fn a_heuristic_result_keeps_its_bounds_and_is_not_called_optimal() {
    let bounded = plan(&intervals(12), "max_hops = 2\nmax_secrets = 12").unwrap();
    assert!(bounded.figures.max_hops <= 2 && bounded.keyrings.iter().all(|member| member.secrets <= 12));
    assert!(!bounded.optimal && (203..bounded.figures.issued_secrets).contains(&bounded.lower_bound));

    let error = plan(&lattice(3, 5), "max_secrets = 2").unwrap_err().to_string();
    let (verdict, best) = error.split_once("; the best bound found is ").unwrap();
    assert_eq!(verdict, "found no tree for max_secrets = 2, though one may exist");
    let relaxed = plan(&lattice(3, 5), &format!("max_secrets = {best}")).unwrap();
    assert!(relaxed.figures.max_secrets <= best.parse().unwrap());
}

#[test]
fn twelve_labels_are_always_solved_exactly() {
    for policy in [chain(12), lattice(3, 2)] {
        for bounds in ["max_hops = 1", "max_hops = 3\nmax_secrets = 3", "scheme = 'chain'\nmax_hops = 2"] {
            assert!(plan(&policy, bounds).unwrap().optimal, "{bounds}");
        }
    }
}

#[test]
fn a_deep_chain_needs_no_deep_stack() {
    let work = || {
        let policy = Policy::parse(&chain(10_000)).unwrap();
        let keys = policy.set_up(Scheme::Chain).unwrap();
        assert_eq!(keys.derive(&keys.share_of_member("m9999").unwrap(), "l0").unwrap(), keys.key("l0").unwrap());
        policy.plan().unwrap().figures
    };
    let figures = std::thread::Builder::new().stack_size(256 << 10).spawn(work).unwrap().join().unwrap();
    assert_eq!((figures.total_secrets, figures.max_hops, figures.leaves), (10_000, 9_999, 1));
}

#[test]
fn shares_open_what_their_member_reaches_and_only_in_their_own_assignment() {
    let policy = Policy::load("examples/company.toml").unwrap();
    for &scheme in Scheme::ALL {
        let keys = policy.set_up(scheme).unwrap();
        let carol = keys.share_of_member("carol").unwrap();
        for label in ["finance", "engineering", "payroll", "staff", "handbook"] {
            assert_eq!(keys.derive(&carol, label).unwrap(), keys.key(label).unwrap());
        }
        assert_eq!(keys.derive(&carol, "people").unwrap_err().kind(), ErrorKind::Denied);
        assert_eq!(policy.set_up(scheme).unwrap().derive(&carol, "staff").unwrap_err().kind(), ErrorKind::OtherOwner);
    }
}

#[test]
fn pictures_show_every_arc_and_keep_names_as_text() {
    let paper = plan(PAPER, "").unwrap();
    let (svg, dot) = (paper.to_svg().unwrap(), paper.to_dot());
    assert_eq!((dot.matches("penwidth").count(), dot.matches("style=dashed").count()), (7, 3));
    assert_eq!((svg.matches("C").count(), svg.matches(">+ ").count()), (10, 3 + 1));

    let plan = plan(r#"labels = { '<script>&"\N' = [] }"#, "").unwrap();
    assert!(plan.to_svg().unwrap().contains(r">&lt;script&gt;&amp;&quot;\N</text>"));
    assert!(plan.to_dot().contains(r">&lt;script&gt;&amp;&quot;\\N</font>"));
}
