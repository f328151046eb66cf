"""Lists the public items of some crates by their public paths, from rustdoc's JSON."""

import re
from collections.abc import Iterator

from facts import REQUIRES, Json, breaks
from rust_types import UNNAMED, Crate, Definition, Speller, angled, parameters, tagged

TYPES = ("struct", "enum", "union", "trait")
# No program on stable Rust can rely on these.
IGNORED_TRAITS = ("Drop", "Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin")


class Library:
    def __init__(self, documents: list[Json]) -> None:
        self.crates = [Crate(document) for document in documents]
        self.defined: dict[tuple[Definition, str], tuple[Crate, Json]] = {}
        for crate in self.crates:
            for number, summary in crate.json["paths"].items():
                if summary["crate_id"] == 0 and number in crate.json["index"]:
                    key = (tuple(summary["path"]), summary["kind"])
                    self.defined[key] = (crate, crate.item(number))
        self.aliases = {
            definition: (crate, item["inner"]["type_alias"])
            for (definition, kind), (crate, item) in self.defined.items()
            if kind == "type_alias"
        }

        roots = [(crate, crate.item(crate.json["root"])) for crate in self.crates]
        self.crate_names = frozenset(root["name"] for _, root in roots)
        self.public = [
            found for crate, root in roots for found in self.walk(root["name"], crate, root)
        ]

        # A type goes by the shortest of its public paths.
        self.names: dict[Definition, str] = {}
        self.renames: dict[str, str] = {}
        for path, crate, item in sorted(self.public, key=lambda found: (len(found[0]), found[0])):
            if tagged(item["inner"])[0] in TYPES:
                self.renames[path] = self.names.setdefault(crate.definition(item["id"]), path)

    def breaks(self, released: set[str]) -> list[str]:
        """Compares once each type goes by one name on both sides."""
        return breaks(self.renamed(released), self.renamed(self.facts()))

    def renamed(self, lines: set[str]) -> set[str]:
        def rename(path: re.Match[str]) -> str:
            return self.renames.get(path[0], path[0])

        return {re.sub(r"\w+(?:::\w+)+", rename, line) for line in lines}

    def resolve(self, crate: Crate, number: int | None) -> tuple[Crate, Json] | None:
        """The item itself, in whichever of our crates defines it."""
        summary = crate.json["paths"].get(str(number))
        if summary and (found := self.defined.get((tuple(summary["path"]), summary["kind"]))):
            return found
        item = crate.json["index"].get(str(number))
        return (crate, item) if item else None

    def walk(self, path: str, crate: Crate, item: Json) -> Iterator[tuple[str, Crate, Json]]:
        kind, inner = tagged(item["inner"])
        # `pub type Old = New` keeps the old name working, as a re-export does.
        if kind == "type_alias" and not inner["generics"]["params"]:
            target = inner["type"].get("resolved_path")
            if target and not target["args"] and (found := self.resolve(crate, target["id"])):
                yield from self.walk(path, *found)
                return
        yield path, crate, item
        if kind == "module":
            for name, owner, child in self.children(crate, inner["items"]):
                yield from self.walk(f"{path}::{name}", owner, child)

    def children(self, crate: Crate, numbers: list[int]) -> Iterator[tuple[str, Crate, Json]]:
        for item in map(crate.item, numbers):
            kind, inner = tagged(item["inner"])
            if kind != "use":
                yield item["name"], crate, item
            elif not (found := self.resolve(crate, inner["id"])):
                yield inner["name"], crate, item
            elif inner["is_glob"]:
                source = tagged(found[1]["inner"])[1]
                yield from self.children(found[0], source.get("items", source.get("variants")))
            else:
                yield inner["name"], *found

    def speller(self, crate: Crate) -> Speller:
        return Speller(crate, self.crate_names, self.names, self.aliases)

    def facts(self) -> set[str]:
        lines: set[str] = set()
        for path, crate, item in self.public:
            name = self.renames.get(path, path)
            if path in self.renames:
                lines.add(f"{path} names {name}")
            lines.update(describe(name, item, self.speller(crate)))
        for crate in self.crates:
            for item in crate.json["index"].values():
                if "impl" in item["inner"] and item["crate_id"] == 0:
                    lines.update(implementation(item["inner"]["impl"], self.speller(crate)))
        return lines


def conditional(line: str, conditions: list[str]) -> Iterator[str]:
    yield line
    for condition in conditions:
        # `?Sized` is the one bound that allows more.
        yield f"{line} allows {condition}" if ": ?" in condition else line + REQUIRES + condition


def describe(name: str, item: Json, speller: Speller) -> Iterator[str]:
    kind, inner = tagged(item["inner"])
    if kind == "function":
        yield from function(name, inner, speller)
    elif kind in ("constant", "static", "assoc_const"):
        yield f"{name}: {speller.type(inner['type'])}"
    elif kind in ("type_alias", "assoc_type"):
        speller = speller.within(inner["generics"])
        yield f"{name} = {speller.type(inner['type'])}" if inner["type"] else f"{name} is a type"
    elif kind == "use":
        yield f"{name} names {speller.name(speller.crate.definition(inner['id']) or (name,))}"
    elif kind in TYPES:
        speller = speller.within(inner["generics"])
        declared = f"{name} is {'an' if kind == 'enum' else 'a'} {kind}"
        yield from conditional(declared, speller.conditions(inner["generics"]))
        for parameter in parameters(inner["generics"]):
            number = speller.bindings[parameter["name"]]
            yield f"{name} takes {number}"
            if tagged(parameter["kind"])[1]["default"] is None:
                yield declared + REQUIRES + number
        if kind == "trait":
            yield from trait(name, inner, speller)
        elif kind == "enum":
            yield from variants(name, item, speller)
        else:
            yield from fields(name, item, speller)
    else:
        yield f"{name} is a {kind}"


def function(name: str, inner: Json, speller: Speller) -> Iterator[str]:
    speller = speller.within(inner["generics"])
    numbers = [speller.bindings[one["name"]] for one in parameters(inner["generics"])]
    line = name + angled(numbers) + speller.signature(inner["sig"])
    if inner["header"]["is_async"]:
        line += " async"
    unsafe = ["unsafe"] if inner["header"]["is_unsafe"] else []
    yield from conditional(line, speller.conditions(inner["generics"]) + unsafe)
    if inner["header"]["is_const"]:
        yield f"{name} is const"


def fields(name: str, item: Json, speller: Speller) -> Iterator[str]:
    """Of a struct or a variant. One with no hidden part can be written as a literal."""
    shape, content = tagged(tagged(item["inner"])[1]["kind"])
    if shape == "tuple":
        numbers, has_hidden = [one for one in content if one is not None], None in content
    elif content:
        shape, numbers, has_hidden = "braced", content["fields"], content["has_stripped_fields"]
    else:
        shape, numbers, has_hidden = "unit", [], False

    members = [speller.crate.item(number) for number in numbers]
    for member in members:
        yield f"{name}.{member['name']}: {speller.type(member['inner']['struct_field'])}"
    if not has_hidden and "non_exhaustive" not in item["attrs"]:
        yield from conditional(f"{name} as a {shape} literal", [one["name"] for one in members])


def variants(name: str, item: Json, speller: Speller) -> Iterator[str]:
    inner = item["inner"]["enum"]
    members = [speller.crate.item(number) for number in inner["variants"]]
    for member in members:
        variant = f"{name} variant {member['name']}"
        yield variant
        yield from fields(variant, member, speller)
        if discriminant := member["inner"]["variant"]["discriminant"]:
            yield f"{variant} = {discriminant['value']}"
    if not inner["has_stripped_variants"] and "non_exhaustive" not in item["attrs"]:
        yield from conditional(f"{name} in a whole match", [one["name"] for one in members])


def trait(name: str, inner: Json, speller: Speller) -> Iterator[str]:
    required = speller.bounds(inner["bounds"])
    for supertrait in required:
        yield f"{name} implies {supertrait}"
    if inner["is_dyn_compatible"]:
        yield f"{name} can be dyn"
    if inner["is_unsafe"]:
        required.append("unsafe")
    for member in map(speller.crate.item, inner["items"]):
        yield from describe(f"{name}.{member['name']}", member, speller)
        kind, content = tagged(member["inner"])
        default = {"function": "has_body", "assoc_const": "value", "assoc_type": "type"}[kind]
        if not content[default]:
            required.append(member["name"])
        if kind == "assoc_type":
            for bound in speller.bounds(content["bounds"]):
                yield f"{name}.{member['name']} implies {bound}"
                required.append(f"{member['name']}: {bound}")
    yield from conditional(f"{name} in an impl", required)


def implementation(inner: Json, speller: Speller) -> Iterator[str]:
    # Rustdoc repeats a blanket impl for every type that it covers.
    if inner["blanket_impl"] or inner["is_negative"]:
        return
    speller = speller.within(inner["generics"])
    owner = speller.type(inner["for"])
    speller = speller.binding("Self", owner)
    conditions = speller.conditions(inner["generics"])
    members = [speller.crate.item(number) for number in inner["items"]]

    if not inner["trait"]:
        for member in members:
            name = f"{owner}.{member['name']}"
            yield from describe(name, member, speller)
            yield from conditional(name, conditions)
        return

    implemented = speller.path(inner["trait"])
    line = f"{owner} implements {implemented}"
    if UNNAMED in implemented or implemented.split("::")[-1] in IGNORED_TRAITS:
        return
    yield from conditional(line, conditions)
    for member in members:
        if "assoc_type" in member["inner"]:
            yield from describe(f"{line} with {member['name']}", member, speller)
