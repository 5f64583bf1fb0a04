#!/usr/bin/env python3
"""Lists the library's public API, one fact a line, and checks that every released line is still there.

Each line is something a user's code may rely on, so an addition only ever adds lines. Hence a type that has private
fields or is `#[non_exhaustive]` has no line that says so; the others have an `exhaustive` line with all their members.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

Json = Any

ROOT = Path(__file__).resolve().parent.parent
# Each has what one release added.
RELEASED = sorted(ROOT.glob("tests/api/*[0-9].txt"))
AUTO_TRAITS = {"Send", "Sync", "Unpin", "UnwindSafe", "RefUnwindSafe"}

# Cargo must not see the variable: build scripts watch it, so any value would rebuild most dependencies.
RUSTDOC = '#!/bin/sh\nRUSTC_BOOTSTRAP=treeseal exec rustdoc "$@"\n'


def tagged(value: Json) -> tuple[str, Json]:
    """The variant and the content of one of rustdoc's enums."""
    if isinstance(value, str):
        return value, None
    [(tag, content)] = value.items()
    return tag, content


def listed(before: str, parts: Iterable[str], after: str = "", separator: str = ", ") -> str:
    """The parts with their surroundings, or nothing if there are none."""
    text = separator.join(parts)
    return before + text + after if text else ""


class Api:
    """The public facts in one crate's rustdoc JSON."""

    def __init__(self, document: Json, released: Collection[str] = ()) -> None:
        self.index = {int(key): item for key, item in document["index"].items()}
        self.summaries = {int(key): summary for key, summary in document["paths"].items()}
        root = self.index[document["root"]]
        self.exports = sorted(self.walk(root, root["name"], ()), key=lambda export: export[0])
        # Signatures keep the released name of an item that has since gained a second one.
        known = {line.split(" ")[0] for line in released}
        self.names: dict[int, str] = {}
        for path, identifier in sorted(self.exports, key=lambda export: export[0] not in known):
            self.names.setdefault(identifier, path)
        self.self_type = "Self"

    def walk(self, module: Json, prefix: str, parents: tuple[int, ...]) -> Iterator[tuple[str, int]]:
        """Every public path below a module, with the item that it leads to."""
        if module["id"] in parents:
            return
        parents += (module["id"],)
        kind, inner = tagged(module["inner"])
        for identifier in inner["variants" if kind == "enum" else "items"]:
            name = self.index[identifier]["name"]
            use = self.index[identifier]["inner"].get("use")
            if use:
                name, identifier = use["name"], use["id"]
            item = self.index.get(identifier)
            if use and use["is_glob"] and item:
                yield from self.walk(item, prefix, parents)
                continue
            yield f"{prefix}::{name}", identifier
            if item and "module" in item["inner"]:
                yield from self.walk(item, f"{prefix}::{name}", parents)

    def name(self, identifier: int) -> str:
        """What to call an item, free of private modules: ours, and those of other crates."""
        if identifier in self.names:
            return self.names[identifier]
        summary = self.summaries[identifier]
        crate, *rest = summary["path"]
        if summary["crate_id"] == 0:
            return f"(unexported)::{rest[-1]}"
        if crate in ("core", "alloc", "std"):
            return "::".join(["std", *rest[:-1][:1], rest[-1]])
        return f"{crate}::{rest[-1]}"

    def path(self, path: Json) -> str:
        return self.name(path["id"]) + self.arguments(path["args"])

    def arguments(self, arguments: Json) -> str:
        if arguments is None:
            return ""
        kind, inner = tagged(arguments)
        if kind == "parenthesized":
            return self.call(map(self.type, inner["inputs"]), inner["output"])
        parts = [self.term(argument) for argument in inner["args"]]
        for constraint in inner["constraints"]:
            kind, value = tagged(constraint["binding"])
            binding = f" = {self.term(value)}" if kind == "equality" else f": {self.bounds(value)}"
            parts.append(constraint["name"] + self.arguments(constraint["args"]) + binding)
        return listed("<", parts, ">")

    def term(self, term: Json) -> str:
        kind, inner = tagged(term)
        if kind == "type":
            return self.type(inner)
        return str(inner if kind == "lifetime" else inner["expr"])

    def call(self, inputs: Iterable[str], output: Json) -> str:
        return f"({', '.join(inputs)})" + (f" -> {self.type(output)}" if output else "")

    def type(self, value: Json) -> str:
        kind, inner = tagged(value)
        match kind:
            case "resolved_path":
                return self.path(inner)
            case "generic" | "primitive":
                return self.self_type if inner == "Self" else str(inner)
            case "tuple":
                return f"({', '.join(map(self.type, inner))}{',' * (len(inner) == 1)})"
            case "slice":
                return f"[{self.type(inner)}]"
            case "array":
                return f"[{self.type(inner['type'])}; {inner['len']}]"
            case "borrowed_ref":
                lifetime = f"{inner['lifetime']} " if inner["lifetime"] else ""
                return f"&{lifetime}{'mut ' * inner['is_mutable']}{self.type(inner['type'])}"
            case "raw_pointer":
                return f"*{'mut' if inner['is_mutable'] else 'const'} {self.type(inner['type'])}"
            case "impl_trait":
                return f"impl {self.bounds(inner)}"
            case "dyn_trait":
                traits = sorted(self.binder(one) + self.path(one["trait"]) for one in inner["traits"])
                return f"dyn {' + '.join(filter(None, [*traits, inner['lifetime']]))}"
            case "function_pointer":
                return self.binder(inner) + self.function(inner)
            case "qualified_path":
                trait = f" as {self.path(inner['trait'])}" if inner["trait"] else ""
                return f"<{self.type(inner['self_type'])}{trait}>::{inner['name']}{self.arguments(inner['args'])}"
        raise ValueError(f"unknown kind of type: {kind}")

    def binder(self, owner: Json) -> str:
        return listed("for<", (parameter["name"] for parameter in owner["generic_params"]), "> ")

    def bound(self, bound: Json) -> str:
        kind, inner = tagged(bound)
        if kind == "trait_bound":
            return self.binder(inner) + ("?" if inner["modifier"] == "maybe" else "") + self.path(inner["trait"])
        if kind == "use":
            return f"use<{', '.join(tagged(captured)[1] for captured in inner)}>"
        return str(inner)

    def bounds(self, bounds: Json) -> str:
        return " + ".join(sorted(map(self.bound, bounds)))

    def generics(self, generics: Json) -> tuple[str, str]:
        """The parameters and a `where` clause with all bounds, wherever they were written."""
        parameters: list[str] = []
        clauses: list[str] = []
        for parameter in generics["params"]:
            name = parameter["name"]
            kind, inner = tagged(parameter["kind"])
            if kind == "lifetime":
                parameters.append(name)
                clauses += (f"{name}: {other}" for other in inner["outlives"])
            elif kind == "const":
                default = f" = {inner['default']}" if inner["default"] else ""
                parameters.append(f"const {name}: {self.type(inner['type'])}{default}")
            elif not inner["is_synthetic"]:
                parameters.append(name + (f" = {self.type(inner['default'])}" if inner["default"] else ""))
                clauses += (f"{name}: {self.bound(bound)}" for bound in inner["bounds"])
        for predicate in generics["where_predicates"]:
            kind, inner = tagged(predicate)
            if kind == "lifetime_predicate":
                clauses += (f"{inner['lifetime']}: {other}" for other in inner["outlives"])
            else:
                subject = self.binder(inner) + self.type(inner["type"])
                clauses += (f"{subject}: {self.bound(bound)}" for bound in inner["bounds"])
        return listed("<", parameters, ">"), listed(" where ", sorted(set(clauses)))

    def function(self, function: Json) -> str:
        header, signature = function["header"], function["sig"]
        parameters, where = self.generics(function["generics"]) if "generics" in function else ("", "")
        abi = tagged(header["abi"])[0]
        qualifiers = "async " * header["is_async"] + "unsafe " * header["is_unsafe"]
        qualifiers += "" if abi == "Rust" else f"extern {abi} "
        inputs = ("self: " * (name == "self") + self.type(value) for name, value in signature["inputs"])
        return f"{qualifiers}fn{parameters}{self.call(inputs, signature['output'])}{where}"

    def lines(self) -> set[str]:
        lines: set[str] = set()
        for path, identifier in self.exports:
            if identifier in self.index:
                lines.update(self.item(path, self.index[identifier]))
            else:
                lines.add(f"{path} is {self.name(identifier)}")
        return lines

    def item(self, path: str, item: Json) -> Iterator[str]:
        kind, inner = tagged(item["inner"])
        match kind:
            case "module" | "macro":
                yield f"{path} {kind}"
            case "function":
                yield f"{path} {self.function(inner)}"
                if inner["header"]["is_const"]:
                    yield f"{path} callable in const"
            case "constant" | "assoc_const":
                yield f"{path} const {self.type(inner['type'])}"
            case "static":
                yield f"{path} static {'mut ' * inner['is_mutable']}{self.type(inner['type'])}"
            case "type_alias" | "assoc_type":
                parameters, where = self.generics(inner["generics"])
                bounds = listed(": ", [self.bounds(inner.get("bounds", []))])
                value = f" = {self.type(inner['type'])}" if inner["type"] else ""
                yield f"{path} type{parameters}{bounds}{value}{where}"
            case "variant":
                yield f"{path} variant"
                yield from self.fields(path, item, inner["kind"])
            case "struct" | "enum":
                yield f"{path} {kind}{''.join(self.generics(inner['generics']))}"
                self.self_type = self.name(item["id"])
                yield from self.fields(path, item, inner["kind"]) if kind == "struct" else self.variants(path, item)
                yield from self.impls(path, inner["impls"])
            case "trait":
                yield from self.trait(path, inner)
            case _:
                raise ValueError(f"unknown kind of item: {kind} {path}")

    def fields(self, path: str, item: Json, shape: Json) -> Iterator[str]:
        kind, inner = tagged(shape)
        if kind == "tuple":
            identifiers, private = [field for field in inner if field is not None], None in inner
        elif inner:
            identifiers, private = inner["fields"], inner["has_stripped_fields"]
        else:
            identifiers, private = [], False
        fields = [self.index[identifier] for identifier in identifiers]
        for field in fields:
            yield f"{path}.{field['name']} field {self.type(field['inner']['struct_field'])}"
        if not private and "non_exhaustive" not in item["attrs"]:
            names = ", ".join(sorted(field["name"] for field in fields))
            members = f"({names})" if kind == "tuple" else f"{{{names}}}" if inner else "unit"
            yield f"{path} exhaustive {members}"

    def variants(self, path: str, item: Json) -> Iterator[str]:
        inner = item["inner"]["enum"]
        variants = [self.index[identifier] for identifier in inner["variants"]]
        for variant in variants:
            yield from self.item(f"{path}::{variant['name']}", variant)
        if not inner["has_stripped_variants"] and "non_exhaustive" not in item["attrs"]:
            yield f"{path} exhaustive {{{', '.join(sorted(variant['name'] for variant in variants))}}}"

    def trait(self, path: str, trait: Json) -> Iterator[str]:
        self.self_type = "Self"
        parameters, where = self.generics(trait["generics"])
        supertraits = listed(": ", [self.bounds(trait["bounds"])])
        yield f"{path} {'unsafe ' * trait['is_unsafe']}trait{parameters}{supertraits}{where}"
        if trait["is_dyn_compatible"]:
            yield f"{path} dyn compatible"
        required = []
        for member in (self.index[identifier] for identifier in trait["items"]):
            yield from self.item(f"{path}::{member['name']}", member)
            kind, inner = tagged(member["inner"])
            if not inner[{"function": "has_body", "assoc_const": "value", "assoc_type": "type"}[kind]]:
                required.append(member["name"])
        yield f"{path} requires {{{', '.join(sorted(required))}}}"
        yield from self.impls(path, trait["implementations"])

    def impls(self, path: str, identifiers: list[int]) -> Iterator[str]:
        for impl in (self.index[identifier]["inner"]["impl"] for identifier in identifiers):
            if impl["blanket_impl"] or impl["is_negative"]:
                continue
            self.self_type = self.type(impl["for"])
            parameters, where = self.generics(impl["generics"])
            members = [self.index[identifier] for identifier in impl["items"]]
            if impl["trait"] is None:
                generic = parameters or "<" in self.self_type.replace("<'_>", "")
                context = f" in impl{parameters} {self.self_type}{where}" if generic else ""
                for member in members:
                    yield from (line + context for line in self.item(f"{path}::{member['name']}", member))
                continue
            # The compiler's other markers are unstable, and come and go with its version.
            name = self.name(impl["trait"]["id"]).rpartition("::")[2]
            if name == "StructuralPartialEq" or (impl["is_synthetic"] and name not in AUTO_TRAITS):
                continue
            line = f"{path} impl{parameters} {self.path(impl['trait'])} for {self.self_type}{where}"
            yield line
            for member in members:
                if "assoc_type" in member["inner"]:
                    yield from self.item(f"{line} with {member['name']}", member)


def features(manifest: str) -> Iterator[str]:
    """The Cargo features, and which of the crate's other features each turns on."""
    table = tomllib.loads(manifest).get("features", {})
    for name, enabled in table.items():
        yield f"feature {name}"
        yield from (f"feature {name} enables {other}" for other in enabled if other in table)


def rustdoc(crate: Path) -> Json:
    metadata = subprocess.check_output(["cargo", "metadata", "--no-deps", "--format-version=1"], cwd=crate)
    target = Path(json.loads(metadata)["target_directory"])
    output = target / "doc/treeseal.json"
    output.unlink(missing_ok=True)
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target) as folder:
        wrapper = Path(folder, "rustdoc")
        wrapper.write_text(RUSTDOC)
        wrapper.chmod(0o755)
        command = ["cargo", "rustdoc", "--locked", "--lib", "--", "-Z", "unstable-options", "--output-format", "json"]
        subprocess.run(command, cwd=crate, env={**os.environ, "RUSTDOC": str(wrapper)}, check=True)
    return json.loads(output.read_bytes())


def check(released: list[str], current: Collection[str]) -> int:
    """Names each released line that is missing, and returns the exit code."""
    if not released:
        print("the list of the released API is empty", file=sys.stderr)
        return 1
    missing = [line for line in released if line not in current]
    for line in missing:
        print(f"missing: {line}", file=sys.stderr)
    print(f"{len(released) - len(missing)} of {len(released)} released API lines are there", file=sys.stderr)
    return 1 if missing else 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=["list", "check"])
    parser.add_argument("crate", nargs="?", type=Path, default=ROOT, help="a checkout [default: this one]")
    arguments = parser.parse_args()
    released = [line for release in RELEASED for line in release.read_text().splitlines()]
    lines = Api(rustdoc(arguments.crate), released).lines()
    lines.update(features((arguments.crate / "Cargo.toml").read_text()))
    if arguments.command == "check":
        return check(released, lines)
    print(*sorted(lines), sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
