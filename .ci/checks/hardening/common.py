"""Runs pboc under a cap on memory and time."""

import json
import os
import shutil
import subprocess

PBOC = os.path.abspath(os.environ["PBOC"])
PIN = "739164"
MEMORY = 256 << 20
SECONDS = 60


def start(arguments, memory=MEMORY, **options):
    environment = {"PBOC_HOME": "home", "PBOC_PIN": PIN, "LANG": "C"}
    # 1,024 files is the soft limit of most systems.
    capped = [shutil.which("prlimit"), f"--data={memory}", "--cpu=20", "--nofile=1024:"]
    return subprocess.Popen([*capped, PBOC, *arguments.split()], env=environment, **options)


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
