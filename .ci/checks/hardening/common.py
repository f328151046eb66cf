"""Runs pboc under a cap on memory and time."""

import json
import os
import resource
import subprocess

PBOC = os.path.abspath(os.environ["PBOC"])
PIN = "739164"
MEMORY = 256 << 20
SECONDS = 30


def cap():
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    resource.setrlimit(resource.RLIMIT_CPU, (10, 10))


def start(arguments, **options):
    environment = {"PBOC_HOME": "home", "PBOC_PIN": PIN, "LANG": "C"}
    return subprocess.Popen([PBOC, *arguments.split()], env=environment, preexec_fn=cap, **options)


def run(arguments, stdin=subprocess.DEVNULL):
    """Gives the exit status and all that was printed. A crash is never an answer."""
    options = dict(stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace")
    with start(arguments, stdin=stdin, **options) as process:
        try:
            said, _ = process.communicate(timeout=SECONDS)
        finally:
            process.kill()
    assert process.returncode in range(4), (arguments, process.returncode, said[-1000:])
    return process.returncode, said


def do(arguments):
    status, said = run(arguments)
    assert status == 0, (arguments, status, said)
    return said


def ask(arguments):
    said = do(arguments + " --json")
    return json.JSONDecoder().raw_decode(said[said.index("{") :])[0]
