#!/usr/bin/env python3
"""Compares the trees that `treeseal plan` finds under bounds with the optimum of an integer program.

Needs `pip install highspy`. TREESEAL names the binary, if it is not on the PATH.
"""

import json
import os
import random
import subprocess
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import highspy  # type: ignore[import-not-found]

SECONDS = 6.0

# For each label, those directly below it, which all have lower numbers.
Order = list[list[int]]


@dataclass(frozen=True)
class Bounds:
    hops: int | None = None
    secrets: int | None = None
    is_chain: bool = False


def intervals(n: int) -> Order:
    spans = [(start, end) for end in range(n) for start in range(end, -1, -1)]
    return [[] if i == j else [spans.index((i + 1, j)), spans.index((i, j - 1))] for i, j in spans]


def lattice(levels: int, categories: int) -> Order:
    steps = [1 << bit for bit in range(categories)]
    size = 1 << categories
    return [[x ^ step for step in steps if x & step] + ([x - size] if x >= size else []) for x in range(levels * size)]


def scattered(n: int) -> Order:
    rng = random.Random(n)
    return [rng.sample(range(x), min(x, 2)) for x in range(n)]


def plan(order: Order, bounds: Bounds) -> dict[str, Any] | None:
    """What treeseal finds with one member for each label, or None if it finds no tree."""
    lines = ["[labels]", *(f"l{x} = {[f'l{y}' for y in lower]}" for x, lower in enumerate(order))]
    lines += ["[members]", *(f"m{x} = 'l{x}'" for x in range(len(order))), "[tree]"]
    lines += [f"max_hops = {bounds.hops}"] if bounds.hops else []
    lines += [f"max_secrets = {bounds.secrets}"] if bounds.secrets else []
    lines += ["scheme = 'chain'"] if bounds.is_chain else []
    with tempfile.TemporaryDirectory() as folder:
        policy = Path(folder, "policy.toml")
        policy.write_text("\n".join(lines))
        command = [os.environ.get("TREESEAL", "treeseal"), "plan", str(policy), "--json"]
        run = subprocess.run(command, capture_output=True, check=False)
    return json.loads(run.stdout) if run.returncode == 0 else None


def optimum(order: Order, bounds: Bounds) -> int | None:
    """The fewest secrets, or None if there is no tree or the solver runs out of time."""
    reach: list[set[int]] = []
    for x, lower in enumerate(order):
        reach.append({x}.union(*(reach[y] for y in lower)))
    readers = [sum(z in reached for reached in reach) for z in range(len(order))]

    model = highspy.Highs()
    model.silent()
    model.setOptionValue("time_limit", SECONDS)
    model.setOptionValue("mip_rel_gap", 0.0)
    depths = range(1, (bounds.hops or 1) + 1)
    # An arc is chosen if z is derived from y and lies at that depth. Without a bound on hops, depth is ignored.
    arcs = {(z, y, depth): model.addBinary() for y in range(len(order)) for z in reach[y] - {y} for depth in depths}
    into, out_of = defaultdict(list), defaultdict(list)
    for (z, y, depth), arc in arcs.items():
        into[z].append((depth, arc))
        out_of[y].append(arc)
    for choices in into.values():
        model.addConstr(model.qsum(arc for _, arc in choices) <= 1)
    for (_, y, depth), arc in arcs.items():
        if bounds.hops and depth == 1:
            model.addConstr(model.qsum([arc, *(above for _, above in into[y])]) <= 1)
        elif bounds.hops:
            model.addConstr(model.qsum([arc, *(-above for at, above in into[y] if at == depth - 1)]) <= 0)
    for children in out_of.values():
        if bounds.is_chain:
            model.addConstr(model.qsum(children) <= 1)
    for reached in reach:
        if bounds.secrets and len(reached) > bounds.secrets:
            model.addConstr(model.qsum(arc for y in reached for arc in out_of[y]) >= len(reached) - bounds.secrets)
    model.maximize(model.qsum(readers[y] * arc for (_, y, _), arc in arcs.items()))
    if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return sum(readers) - round(float(model.getObjectiveValue()))


def cases(order: Order) -> list[tuple[str, Bounds]]:
    """The bounds on secrets lie just below what the best tree without them needs."""
    free, shallow = plan(order, Bounds()), plan(order, Bounds(hops=2))
    if free is None or shallow is None:
        raise SystemExit("treeseal plan failed on a policy that has a tree")
    return [
        *(("`max_hops` of 1 to 3", Bounds(hops=hops)) for hops in (1, 2, 3)),
        *(("`max_secrets`", Bounds(secrets=free["max_secrets"] - less)) for less in (1, 2)),
        ("both", Bounds(hops=2, secrets=shallow["max_secrets"] - 1)),
        ('`scheme = "chain"`, `max_hops = 2`', Bounds(hops=2, is_chain=True)),
    ]


def main() -> None:
    orders = [intervals(8), intervals(10), lattice(1, 5), lattice(4, 4), scattered(40), scattered(80), scattered(120)]
    rows: dict[str, list[tuple[int, dict[str, Any] | None]]] = defaultdict(list)
    for order in orders:
        for name, bounds in cases(order):
            if (best := optimum(order, bounds)) is not None:
                rows[name].append((best, plan(order, bounds)))
    print("| bounds | cases | no tree found | optimum found | worst excess | lower bound short by at most |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, row in rows.items():
        found = [(best, result) for best, result in row if result is not None]
        excess = [result["issued_secrets"] / best - 1 for best, result in found]
        short = [1 - result["lower_bound"] / best for best, result in found]
        if min(excess + short, default=0) < 0:
            raise SystemExit(f"{name}: treeseal and the solver contradict each other")
        worst = f"{max(excess, default=0):.1%} | {max(short, default=0):.1%}"
        print(f"| {name} | {len(row)} | {len(row) - len(found)} | {excess.count(0)} | {worst} |")


if __name__ == "__main__":
    main()
