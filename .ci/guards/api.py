"""Holds a running host's HTTP API to each release's. `--record NAME` writes a release's records.

`api.txt` is what /openapi.json describes. `api-answers.txt` is what the host does: which
credentials each route admits, the fields of its answers, and the names of its metrics.
"""

import json
import re
import sys
from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import openapi
import shapes
from command import SECONDS, listening, run, started
from facts import Release, breaks, releases

SET_UP = [
    "init",
    "enterprise add 1",
    "merchant add east --name East",
    "terminal add 42 --merchant east --enterprise 1 --out till",
    "card issue purse --number 17 --out a.card",
    "account open S001",
    "account fund S001 50",
    "account link S001 17",
    "load 10 --card a.card --pin 123456",
    "pay 1 --card a.card",
    "card issue ecard --number 18 --employee-id E001 --out staff.card",
    "load 10 --card staff.card",
    "--home till pay 1 --card staff.card",
    "--home till clear --export day.csv",
    "clear day.csv",
    "clear",
    "card issue bank --number 6228000100001 --out bank.card",
    "hotlist add 99 --reason lost",
    "credential issue --role seller --terminal 42 --out seller",
    "credential issue --role terminal --terminal 42 --out terminal",
    "credential issue --role desk --terminal 42 --out desk",
    "credential issue --role operator --out operator",
    "credential issue --enterprise 1 --out enterprise",
]
ROLES = ["seller", "terminal", "desk", "enterprise", "operator"]
PARAMETERS = {"serial": f"{17:020}", "id": "S001", "enterprise": f"{1:012}", "employee": "E001"}


def call(address: str, method: str, path: str, role: str | None = None) -> tuple[int, str]:
    headers = {"Content-Type": "application/json"}
    if role:
        headers["Authorization"] = f"Bearer {Path(role).read_text(encoding='utf-8').strip()}"
    with closing(HTTPConnection(address, timeout=SECONDS)) as connection:
        connection.request(method, path, None if method == "GET" else "{}", headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def answers(address: str, description: openapi.Description) -> Iterator[str]:
    operations = [one for one in description.operations() if "x-role" in one[2]]
    # Reading comes first, so that a new route that writes cannot change what is read.
    for method, path, _ in sorted(operations, key=lambda one: one[0] != "GET"):
        filled = re.sub(r"{(\w+)}", lambda name: PARAMETERS.get(name[1], "1"), path)
        for role in ROLES:
            status, body = call(address, method, filled, role)
            # An empty body gets 400 from a route that admits the caller.
            if status in (200, 400):
                yield f"{method} {path} admits {role}"
                yield from shapes.shape(f"{method} {path} {status}", json.loads(body))
    yield from shapes.shape("GET /health", json.loads(call(address, "GET", "/health")[1]))
    for metric in re.findall(r"^# TYPE (.*)", call(address, "GET", "/metrics")[1], re.MULTILINE):
        yield f"GET /metrics has {metric}"


def main() -> bool:
    for line in SET_UP:
        if (result := run(line.split())).returncode != 0:
            sys.exit(f"pboc {line}: {result.stderr}")
    with started(["host", "serve", "--listen", "0"]) as host:
        address = listening(host)
        description = openapi.Description(json.loads(call(address, "GET", "/openapi.json")[1]))
        answered = set(answers(address, description))
    described = description.facts()

    verdicts = []
    if sys.argv[1:2] == ["--record"]:
        Release(sys.argv[2], "HEAD").write("api", described)
        Release(sys.argv[2], "HEAD").write("api-answers", answered)
    else:
        for release in releases():
            released = release.read("api")
            verdicts.append(release.judge("api", len(released), breaks(released, described)))
            released = release.read("api-answers")
            found = shapes.shape_breaks(released, answered)
            verdicts.append(release.judge("api-answers", len(released), found))
    if not all(verdicts):
        return False
    # It breaks released routes, so it comes once they are known to be there.
    openapi.self_test(description)
    shapes.self_test()
    return True


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
