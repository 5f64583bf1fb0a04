//! Policies and plans through the public interface.

use treeseal::Policy;

#[test]
fn the_starter_and_the_example_work_as_they_are() {
    assert_eq!(Policy::parse(Policy::STARTER).unwrap().plan().unwrap().labels, 1);
    let plan = Policy::load("examples/company.toml").unwrap().plan().unwrap();
    assert_eq!((plan.labels, plan.figures.issued_secrets), (7, 11));
}
