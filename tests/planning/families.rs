//! Posets with known answers, as policies with one member for each label.

use std::fmt::Write;

/// The policy in which label x is above those of `below[x]`.
pub fn policy(below: &[Vec<usize>]) -> String {
    let mut text = String::from("[labels]\n");
    for (x, lower) in below.iter().enumerate() {
        let lower: Vec<String> = lower.iter().map(|y| format!("'l{y}'")).collect();
        writeln!(text, "l{x} = [{}]", lower.join(", ")).unwrap();
    }
    text.push_str("[members]\n");
    (0..below.len()).for_each(|x| writeln!(text, "m{x} = 'l{x}'").unwrap());
    text
}

/// I(n): the intervals of 1..=n, by inclusion.
pub fn intervals(n: usize) -> String {
    let index = |start: usize, end: usize| end * (end + 1) / 2 + start;
    let all = (0..n).flat_map(|end| (0..=end).map(move |start| (start, end)));
    let below = all.map(|(i, j)| if i == j { vec![] } else { vec![index(i + 1, j), index(i, j - 1)] });
    policy(&below.collect::<Vec<_>>())
}

/// L(levels, categories): a level and a set of categories, as in military classification.
pub fn lattice(levels: usize, categories: usize) -> String {
    let below = (0..levels << categories).map(|x: usize| {
        let fewer = (0..categories).filter(|bit| x >> bit & 1 == 1).map(|bit| x ^ 1 << bit);
        fewer.chain(x.checked_sub(1 << categories)).collect()
    });
    policy(&below.collect::<Vec<_>>())
}

/// A total order.
pub fn chain(n: usize) -> String {
    policy(&(0..n).map(|x| Vec::from_iter(x.checked_sub(1))).collect::<Vec<_>>())
}
