//! The docs, followed as a new user would.

use crate::common::Scratch;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn page(name: &str) -> String {
    std::fs::read_to_string(format!("{ROOT}/{name}")).unwrap()
}

/// The page's shell blocks that use treeseal, as one script for an empty home folder.
fn script(page: &str) -> String {
    let blocks = page.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let blocks: String = blocks.filter(|block| block.lines().any(|line| line.starts_with("treeseal "))).collect();
    format!("unset TREESEAL_KEYRING TREESEAL_STATE_DIR\n{blocks}")
}

fn with_drive() -> Scratch {
    let scratch = Scratch::new();
    for path in
        ["board/minutes", "engineering/design", "finance/budget", "finance/payroll/june", "handbook/holidays", "menu"]
    {
        scratch.write(format!("drive/{path}"), path);
    }
    scratch.write("examples/company.toml", page("examples/company.toml"));
    scratch
}

#[test]
fn the_walk_through_in_the_readme_works() {
    let scratch = with_drive();
    scratch.shell(&script(&page("README.md"))).ok();
    assert_eq!(scratch.files("restored"), scratch.held("drive"));
    assert_eq!(scratch.held("for-bob"), ["finance/budget", "finance/payroll/june", "handbook/holidays", "menu"]);
    assert!(scratch.read("drive/finance/budget").ends_with(b"bob's figures\n"));
    assert!(scratch.read("for-bob/handbook/holidays").ends_with(b"one more day\n"));
    scratch.run("ls shared -k bob.keyring").exits(3);
}

#[test]
fn the_page_on_working_together_works() {
    let scratch = with_drive();
    scratch.shell(&script(&page("docs/sharing.md"))).ok();
    assert!(scratch.read("drive/finance/budget").ends_with(b"revised\n"));
    scratch.run_as("bob", "ls shared").exits(3);
}

#[test]
fn the_recipes_work() {
    let scratch = with_drive();
    scratch.write("policy.toml", page("examples/company.toml"));
    scratch.shell(&script(&page("docs/recipes.md"))).ok();
    assert_eq!(scratch.files("for-heidi"), ["engineering/design", "handbook/holidays", "menu"]);
    assert_eq!(scratch.files("for-dave"), ["finance/budget", "finance/payroll/june", "handbook/holidays", "menu"]);
    for (name, code) in [("alice", 3), ("bob", 3), ("carol", 3), ("erin", 0), ("grace", 3), ("heidi", 0)] {
        scratch.run_as(name, "verify nightly").exits(code);
    }
}

#[test]
fn the_tests_that_the_security_page_names_exist() {
    let files = ["src", "tests"]
        .into_iter()
        .flat_map(|folder| walkdir::WalkDir::new(format!("{ROOT}/{folder}")))
        .map(Result::unwrap);
    let code: String = files
        .filter(|file| file.path().extension() == Some("rs".as_ref()))
        .map(|file| std::fs::read_to_string(file.path()).unwrap())
        .collect();
    let page = page("docs/security.md");
    let names: Vec<_> = page.split('`').skip(1).step_by(2).filter(|word| word.matches('_').count() >= 3).collect();
    assert!(names.len() > 25);
    names.iter().for_each(|name| assert!(code.contains(&format!("fn {name}(")), "{name}"));
}

#[test]
fn the_walk_through_of_history_works() {
    let scratch = with_drive();
    scratch.shell(&format!("unset TREESEAL_KEYRING; treeseal init; {}", script(&page("docs/history.md")))).ok();
    assert_eq!(scratch.read("as-it-was/finance/budget"), b"finance/budget");
}
