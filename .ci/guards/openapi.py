"""The routes, roles, parameters and fields of an OpenAPI description, as lines."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass

from facts import REQUIRES, Json, breaks, expect

# Who may call an operation of each `x-role`.
CALLERS = {
    None: ["anyone", "terminal", "desk", "enterprise", "operator"],
    "seller": ["seller", "terminal", "desk", "operator"],
    "terminal": ["terminal", "desk", "operator"],
    "desk": ["desk", "operator"],
    "enterprise": ["enterprise", "operator"],
    "operator": ["operator"],
}


@dataclass(frozen=True)
class Description:
    json: Json

    def resolved(self, node: Json) -> Json:
        if "$ref" not in node:
            return node
        target = self.json
        for name in node["$ref"].split("/")[1:]:
            target = target[name]
        return self.resolved(target)

    def operations(self) -> Iterator[tuple[str, str, Json]]:
        for path, methods in self.json["paths"].items():
            for method, operation in methods.items():
                yield method.upper(), path, operation

    def facts(self) -> set[str]:
        lines: set[str] = set()
        for method, path, operation in self.operations():
            lines.update(self.operation(f"{method} {path}", operation))
        return lines

    def operation(self, route: str, operation: Json) -> Iterator[str]:
        yield route
        yield f"{route} is named {operation['operationId']}"
        for caller in CALLERS[operation.get("x-role")]:
            yield f"{route} is open to {caller}"

        for parameter in map(self.resolved, operation.get("parameters", [])):
            name = f"{parameter['in']} {parameter['name']}"
            yield from self.schema(f"{route} {name}", parameter["schema"], is_sent=True)
            if parameter.get("required"):
                yield route + REQUIRES + name

        body = self.resolved(operation.get("requestBody", {}))
        if body.get("required"):
            yield f"{route}{REQUIRES}a body"
        for media, content in body.get("content", {}).items():
            yield f"{route} takes {media}"
            yield from self.schema(f"{route} body", content["schema"], is_sent=True)

        for status, response in operation["responses"].items():
            for media, content in self.resolved(response).get("content", {}).items():
                yield f"{route} {status} gives {media}"
                yield from self.schema(f"{route} {status}", content["schema"], is_sent=False)

    def schema(self, path: str, schema: Json, is_sent: bool) -> Iterator[str]:
        """`is_sent`: the client sends this value, and so must supply what it requires."""
        schema = self.resolved(schema)
        for part in schema.get("allOf", []):
            yield from self.schema(path, part, is_sent)
        for case in map(self.resolved, schema.get("oneOf", []) + schema.get("anyOf", [])):
            for tag in self.tags(case):
                yield from self.schema(path + tag, case, is_sent)

        types = schema.get("type", [])
        for name in [types] if isinstance(types, str) else types:
            if name != "null" or is_sent:
                yield f"{path}: {name}"
        for choice in choices(schema):
            yield f"{path} = {choice}"

        for name in schema.get("required", []):
            yield f"{path}: object{REQUIRES}{name}" if is_sent else f"{path} always has {name}"
        for name, member in schema.get("properties", {}).items():
            yield from self.schema(f"{path}.{name}", member, is_sent)
        if isinstance(schema.get("additionalProperties"), dict):
            yield from self.schema(f"{path}.*", schema["additionalProperties"], is_sent)
        if "items" in schema:
            yield from self.schema(f"{path}[]", schema["items"], is_sent)

    def tags(self, case: Json) -> list[str]:
        """What tells one case of a `oneOf` from the others: its first required field's value."""
        for name in case.get("required", [])[:1]:
            if found := choices(self.resolved(case["properties"][name])):
                return [f"({name}={choice})" for choice in found]
        return [""]


def choices(schema: Json) -> list[Json]:
    return [schema["const"]] if "const" in schema else list(schema.get("enum", []))


def self_test(today: Description) -> None:
    """Breaks a copy of today's description in each way."""
    broken = deepcopy(today.json)
    paths = broken["paths"]
    paths["/v1/hotlist"]["get"]["x-role"] = "desk"
    del paths["/metrics"]
    lock = paths["/v1/enterprises/{enterprise}/employees/{employee}/lock"]["put"]
    request = Description(broken).resolved(
        lock["requestBody"]["content"]["application/json"]["schema"]
    )
    request["required"].append("reason")
    del request["properties"]["locked"]

    found = breaks(today.facts(), Description(broken).facts())
    route = "PUT /v1/enterprises/{enterprise}/employees/{employee}/lock"
    planted = [
        "gone: GET /v1/hotlist is open to seller",
        "gone: GET /v1/hotlist is open to terminal",
        "gone: GET /metrics",
        f"gone: {route} body.locked: boolean",
        f"new: {route} body: object requires reason",
    ]
    expect([line for line in found if not line.startswith("gone: GET /metrics ")], planted)
