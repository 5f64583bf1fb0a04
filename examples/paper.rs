//! Works out the figures of "Cryptographic Enforcement of Information Flow Policies without Public
//! Information" (Crampton, Farley, Gutin, Jones and Poettering) for its example, and runs its schemes.
//!
//! `cargo run --example paper`

use treeseal::{Policy, Result};

const EXAMPLE: &str = include_str!("paper.toml");

fn main() -> Result<()> {
    let policy = Policy::parse(EXAMPLE)?;
    let plan = policy.plan()?;

    println!("Arc weights: members who reach the lower label but not the upper");
    for upper in plan.tree.iter().rev() {
        for lower in plan.tree.iter().filter(|lower| upper.covers.contains(&lower.name)) {
            let mark = if lower.parent.as_ref() == Some(&upper.name) { "  in the tree" } else { "" };
            println!("  {}{}  {}{mark}", upper.name, lower.name, lower.readers - upper.readers);
        }
    }

    println!("\nKey allocation");
    for label in plan.tree.iter().rev() {
        println!("  φ({}) = {{{}}}", label.name, label.holds.join(", "));
    }

    println!("\nScheme       K   k   p   d   pairs in which Derive gives the key");
    for (scheme, figures) in policy.compare() {
        let keys = policy.set_up(scheme)?;
        let mut derived = 0;
        for holder in &plan.tree {
            let share = keys.share_of_label(&holder.name)?;
            for target in &plan.tree {
                derived += usize::from(keys.derive(&share, &target.name).ok() == Some(keys.key(&target.name)?));
            }
        }
        println!(
            "  {scheme:<9} {:>2}  {:>2}  {:>2}  {:>2}   {derived} of {}",
            figures.total_secrets,
            figures.max_secrets,
            figures.public_items,
            figures.max_hops,
            plan.labels * plan.labels
        );
    }

    println!("\nBounds");
    for bound in (0..4).map(|n| format!("max_hops = {n}")).chain((1..3).map(|n| format!("max_secrets = {n}"))) {
        match Policy::parse(&format!("{EXAMPLE}\n[tree]\n{bound}"))?.plan() {
            Ok(plan) => println!("  {bound}: K = {}", plan.figures.total_secrets),
            Err(error) => println!("  {error}"),
        }
    }
    Ok(())
}
