"""The fields of a JSON value and their types, as lines."""

from collections.abc import Iterator

from facts import Json, breaks, expect

# Programs branch on these fields, so their values are held too.
WORDS = [
    *("app", "book", "cipher", "code", "decision", "doubt", "event", "kind", "party"),
    *("outcome", "purpose", "result", "role", "suite", "type", "verdict"),
]
TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}


def shape(path: str, value: Json) -> Iterator[str]:
    if isinstance(value, dict):
        yield f"{path}: object"
        for name, member in value.items():
            yield from shape(f"{path}.{name}", member)
    elif isinstance(value, list):
        yield f"{path}: array"
        for member in value:
            yield from shape(f"{path}[]", member)
    elif value is None:
        yield f"{path}: present"
    else:
        yield f"{path}: {TYPES[type(value)]}"
        if isinstance(value, str) and path.rpartition(".")[2] in WORDS:
            yield f"{path} = {value}"


def shape_breaks(released: set[str], today: set[str]) -> list[str]:
    """A field that was null may have any value now."""
    present = {f"{line.rpartition(': ')[0]}: present" for line in today}
    return breaks(released, today | present)


def self_test() -> None:
    released = {"a": [{"fen": 1, "lost": 1}], "retyped": 1, "filled": None, "outcome": "done"}
    changed = {"a": [{"fen": 2, "new": 1}], "retyped": "1", "filled": 1, "outcome": "ok"}
    planted = ["gone: $.a[].lost: integer", "gone: $.retyped: integer", "gone: $.outcome = done"]
    expect(shape_breaks(set(shape("$", released)), set(shape("$", changed))), planted)
