//! Places boxes in rows so that all arcs point down and few cross (Sugiyama's method).

use super::Arc;

/// Boxes and bends beyond which there is nothing to see.
const MAX_NODES: usize = 100_000;
const GAP: f64 = 18.0;
const SWEEPS: usize = 24;

/// The labels keep their numbers as nodes. Later nodes are where long arcs pass through a row.
pub(super) struct Layout {
    pub(super) row: Vec<usize>,
    /// The middle of each node; the leftmost edge is at 0.
    pub(super) x: Vec<f64>,
    pub(super) width: f64,
    /// For each arc, its nodes from the top down.
    pub(super) routes: Vec<Vec<usize>>,
}

/// For each node, its neighbours in one adjacent row, and how hard each pulls.
type Neighbours = Vec<Vec<(usize, f64)>>;

impl Layout {
    /// `None` if the picture would be too large.
    pub(super) fn new(mut widths: Vec<f64>, arcs: &[Arc]) -> Option<Self> {
        let labels = widths.len();
        let mut row = rows(labels, arcs)?;
        if arcs.iter().map(|arc| row[arc.lower] - row[arc.upper]).sum::<usize>() > MAX_NODES {
            return None;
        }
        let mut routes = Vec::with_capacity(arcs.len());
        for arc in arcs {
            let bends = row.len();
            row.extend(row[arc.upper] + 1..row[arc.lower]);
            routes.push([arc.upper].into_iter().chain(bends..row.len()).chain([arc.lower]).collect::<Vec<_>>());
        }
        widths.resize(row.len(), 0.0);
        let (mut above, mut below) = (vec![Vec::new(); row.len()], vec![Vec::new(); row.len()]);
        for (arc, route) in arcs.iter().zip(&routes) {
            for step in route.windows(2) {
                let is_long = step[0] >= labels && step[1] >= labels;
                let pull = if arc.in_tree { 3.0 } else { 1.0 } * if is_long { 4.0 } else { 1.0 };
                below[step[0]].push((step[1], pull));
                above[step[1]].push((step[0], pull));
            }
        }

        let order = untangle(&row, &above, &below);
        let mut x = vec![0.0; row.len()];
        for sweep in 0..2 * SWEEPS {
            for step in 0..order.len() {
                let nodes = &order[if sweep % 2 == 0 { step } else { order.len() - 1 - step }];
                let wish = |&node: &usize| mean(above[node].iter().chain(&below[node]), &x).unwrap_or((x[node], 0.01));
                spread(nodes, &nodes.iter().map(wish).collect::<Vec<_>>(), &widths, &mut x);
            }
        }
        let left = x.iter().zip(&widths).map(|(x, width)| x - width / 2.0).fold(f64::INFINITY, f64::min);
        x.iter_mut().for_each(|x| *x -= left);
        let width = x.iter().zip(&widths).map(|(x, width)| x + width / 2.0).fold(0.0, f64::max);
        Some(Self { row, x, width, routes })
    }
}

/// Each label's row; `None` if the arcs have a cycle.
fn rows(labels: usize, arcs: &[Arc]) -> Option<Vec<usize>> {
    let (mut below, mut uppers) = (vec![Vec::new(); labels], vec![0; labels]);
    for arc in arcs {
        below[arc.upper].push(arc.lower);
        uppers[arc.lower] += 1;
    }
    let mut row = vec![0; labels];
    let mut waiting = uppers.clone();
    let mut order: Vec<usize> = (0..labels).filter(|&x| uppers[x] == 0).collect();
    for next in 0..labels {
        let x = *order.get(next)?;
        for &y in &below[x] {
            row[y] = row[y].max(row[x] + 1);
            waiting[y] -= 1;
            if waiting[y] == 0 {
                order.push(y);
            }
        }
    }
    // Moving such a label down shortens more arcs than it stretches.
    for &x in order.iter().rev().filter(|&&x| below[x].len() > uppers[x]) {
        row[x] = below[x].iter().map(|&y| row[y] - 1).min().unwrap_or(row[x]);
    }
    Some(row)
}

/// The nodes of each row from left to right: sorts by the neighbours' places, down and up in turn.
fn untangle(row: &[usize], above: &Neighbours, below: &Neighbours) -> Vec<Vec<usize>> {
    let mut order = vec![Vec::new(); row.iter().max().map_or(0, |last| last + 1)];
    (0..row.len()).for_each(|node| order[row[node]].push(node));
    let mut place = vec![0.0; row.len()];
    let number = |nodes: &[usize], place: &mut [f64]| {
        nodes.iter().enumerate().for_each(|(at, &node)| place[node] = (at as f64 + 0.5) / nodes.len() as f64);
    };
    order.iter().for_each(|nodes| number(nodes, &mut place));
    let mut best = (usize::MAX, Vec::new());
    for sweep in 0..SWEEPS {
        for step in 0..order.len() {
            let (at, side) = if sweep % 2 == 0 { (step, above) } else { (order.len() - 1 - step, below) };
            let key = |node: usize| mean(side[node].iter(), &place).map_or(place[node], |mean| mean.0);
            order[at].sort_by(|&a, &b| key(a).total_cmp(&key(b)));
            number(&order[at], &mut place);
        }
        let crossed = order.iter().map(|nodes| crossings(nodes, below, &place)).sum();
        if crossed < best.0 {
            best = (crossed, order.clone());
        }
    }
    best.1
}

/// How many pairs of arcs cross between `nodes` and the next row.
fn crossings(nodes: &[usize], below: &Neighbours, place: &[f64]) -> usize {
    let mut ends: Vec<f64> = Vec::new();
    let mut count = 0;
    for &node in nodes {
        let own = below[node].iter().map(|&(lower, _)| place[lower]);
        count += own.clone().map(|end| ends.len() - ends.partition_point(|&other| other <= end)).sum::<usize>();
        own.for_each(|end| ends.insert(ends.partition_point(|&other| other <= end), end));
    }
    count
}

/// The weighted mean of the neighbours' `places`, and their whole weight.
fn mean<'a>(neighbours: impl Iterator<Item = &'a (usize, f64)>, places: &[f64]) -> Option<(f64, f64)> {
    let (sum, weight) =
        neighbours.fold((0.0, 0.0), |(sum, all), &(node, pull)| (sum + pull * places[node], all + pull));
    (weight > 0.0).then(|| (sum / weight, weight))
}

/// Puts `nodes` as near their weighted `wishes` as their order and widths allow: neighbours that would
/// overlap join into a block, which sits at the mean of its wishes.
fn spread(nodes: &[usize], wishes: &[(f64, f64)], widths: &[f64], x: &mut [f64]) {
    let mut offsets = Vec::with_capacity(nodes.len());
    let mut blocks: Vec<(f64, f64, usize)> = Vec::new();
    let mut edge = 0.0;
    for (&node, &(wish, weight)) in nodes.iter().zip(wishes) {
        let offset = edge + widths[node] / 2.0;
        offsets.push(offset);
        edge += widths[node] + GAP;
        let (mut start, mut weight, mut count) = (wish - offset, weight, 1);
        while let Some((other, its_weight, its_count)) = blocks.pop_if(|block| block.0 > start) {
            start = (start * weight + other * its_weight) / (weight + its_weight);
            (weight, count) = (weight + its_weight, count + its_count);
        }
        blocks.push((start, weight, count));
    }
    let starts = blocks.into_iter().flat_map(|(start, _, count)| std::iter::repeat_n(start, count));
    for ((&node, offset), start) in nodes.iter().zip(offsets).zip(starts) {
        x[node] = start + offset;
    }
}
