"""Spells the types in rustdoc's JSON, in a way that a harmless edit does not change.

Aliases and `Self` are written out, type parameters are numbered, and of lifetimes only `'static`
is kept. Our own types go by a public path, wherever they are defined.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from facts import Json

# The path at which an item is defined. It identifies the item across crates.
Definition = tuple[str, ...]

STANDARD_CRATES = ("core", "alloc", "std")
# Marks a type of ours that no public path reaches.
UNNAMED = "unnamed::"


@dataclass(frozen=True, eq=False)
class Crate:
    json: Json

    def item(self, number: int) -> Json:
        return self.json["index"][str(number)]

    def definition(self, number: int) -> Definition:
        return tuple(self.json["paths"].get(str(number), {}).get("path", ()))


def tagged(value: Json) -> tuple[str, Json]:
    """The name and the content of an enum's variant, as serde writes it."""
    if isinstance(value, str):
        return value, None
    [(name, content)] = value.items()
    return name, content


def angled(parts: list[str]) -> str:
    return f"<{', '.join(parts)}>" if parts else ""


def parameters(generics: Json) -> list[Json]:
    """Those that a user can give: no lifetime, and no `impl Trait` argument."""
    kept = []
    for parameter in generics["params"]:
        kind, content = tagged(parameter["kind"])
        if kind != "lifetime" and not content.get("is_synthetic"):
            kept.append(parameter)
    return kept


@dataclass(frozen=True)
class Speller:
    crate: Crate
    our_crates: frozenset[str]
    names: Mapping[Definition, str]
    aliases: Mapping[Definition, tuple[Crate, Json]]
    bindings: Mapping[str, str] = field(default_factory=dict)

    def binding(self, name: str, spelling: str) -> "Speller":
        return replace(self, bindings={**self.bindings, name: spelling})

    def within(self, generics: Json) -> "Speller":
        speller = self
        for parameter in parameters(generics):
            number = len(speller.bindings.keys() - {"Self"})
            speller = speller.binding(parameter["name"], f"T{number}")
        return speller

    def type(self, value: Json) -> str:
        kind, it = tagged(value)
        match kind:
            case "resolved_path":
                return self.path(it)
            case "generic":
                return self.bindings.get(it, str(it))
            case "primitive":
                return str(it)
            case "tuple":
                return f"({', '.join(map(self.type, it))})"
            case "slice":
                return f"[{self.type(it)}]"
            case "array":
                return f"[{self.type(it['type'])}; {self.bindings.get(it['len'], it['len'])}]"
            case "borrowed_ref":
                lifetime = "'static " if it["lifetime"] == "'static" else ""
                return f"&{lifetime}{'mut ' if it['is_mutable'] else ''}{self.type(it['type'])}"
            case "raw_pointer":
                return f"*{'mut' if it['is_mutable'] else 'const'} {self.type(it['type'])}"
            case "impl_trait":
                return f"impl {' + '.join(self.bounds(it))}"
            case "dyn_trait":
                return "dyn " + " + ".join(sorted(self.path(one["trait"]) for one in it["traits"]))
            case "function_pointer":
                return f"fn{self.signature(it['sig'])}"
            case "qualified_path":
                return f"<{self.type(it['self_type'])}>::{it['name']}"
        raise ValueError(f"rustdoc wrote a kind of type that this guard does not know: {value}")

    def path(self, path: Json) -> str:
        definition = self.crate.definition(path["id"]) or (path["path"],)
        kind, arguments = tagged(path["args"] or "none")
        if kind == "parenthesized":
            inputs = ", ".join(map(self.type, arguments["inputs"]))
            return f"{self.name(definition)}({inputs}){self.output(arguments['output'])}"
        given = self.arguments(arguments) if arguments else []
        if definition in self.aliases:
            return self.expanded(definition, given)
        return self.name(definition) + angled(given)

    def name(self, definition: Definition) -> str:
        if definition in self.names:
            return self.names[definition]
        if definition[0] in self.our_crates or len(definition) == 1:
            return UNNAMED + definition[-1]
        # Other people's private modules move too, and so do items between core and std.
        owner = definition[1] if definition[0] in STANDARD_CRATES else definition[0]
        return f"{owner}::{definition[-1]}"

    def expanded(self, definition: Definition, given: list[str]) -> str:
        crate, alias = self.aliases[definition]
        inner = replace(self, crate=crate, bindings={})
        for place, parameter in enumerate(parameters(alias["generics"])):
            spelling = given[place] if place < len(given) else inner.default(parameter)
            inner = inner.binding(parameter["name"], spelling)
        return inner.type(alias["type"])

    def default(self, parameter: Json) -> str:
        kind, content = tagged(parameter["kind"])
        return self.type(content["default"]) if kind == "type" else str(content["default"])

    def arguments(self, arguments: Json) -> list[str]:
        spelt = [self.term(one) for one in arguments["args"] if tagged(one)[0] != "lifetime"]
        for constraint in arguments["constraints"]:
            kind, content = tagged(constraint["binding"])
            if kind == "equality":
                spelt.append(f"{constraint['name']} = {self.term(content)}")
            else:
                spelt.append(f"{constraint['name']}: {' + '.join(self.bounds(content))}")
        return spelt

    def term(self, term: Json) -> str:
        kind, content = tagged(term)
        if kind == "type":
            return self.type(content)
        return self.bindings.get(content["expr"], str(content["expr"]))

    def bounds(self, bounds: Json) -> list[str]:
        spelt = []
        for kind, content in map(tagged, bounds):
            if kind == "trait_bound":
                maybe = "?" if content["modifier"] == "maybe" else ""
                spelt.append(maybe + self.path(content["trait"]))
            elif content == "'static":
                spelt.append(content)
        return sorted(spelt)

    def conditions(self, generics: Json) -> list[str]:
        """Each bound, whether it stands beside its parameter or after `where`."""
        pairs = []
        for parameter in parameters(generics):
            bounds = tagged(parameter["kind"])[1].get("bounds", [])
            pairs.append((self.bindings[parameter["name"]], bounds))
        for kind, content in map(tagged, generics["where_predicates"]):
            if kind == "bound_predicate":
                pairs.append((self.type(content["type"]), content["bounds"]))
        return sorted({f"{name}: {one}" for name, bounds in pairs for one in self.bounds(bounds)})

    def signature(self, signature: Json) -> str:
        inputs = [
            ("self: " if name == "self" else "") + self.type(value)
            for name, value in signature["inputs"]
        ]
        return f"({', '.join(inputs)}){self.output(signature['output'])}"

    def output(self, value: Json) -> str:
        return f" -> {self.type(value)}" if value and value != {"tuple": []} else ""
