"""Finds command lines that pboc accepts, enough to use every command, flag and choice.

They include each command's shortest lines, which fail once a new argument is required, and its
longest ones, which fail once two flags newly exclude each other.
"""

import re
import sys
from collections.abc import Iterator
from functools import cache
from itertools import combinations, islice, product

from command import Argument, Command, run

# pboc opens its trace after it has parsed its arguments and before it does anything.
NO_TRACE = "no-such-folder/trace"

KEY = "00112233445566778899AABBCCDDEEFF"

# `--help` does not list what a parser of our own takes. These are the choices and spellings of
# each, by the flag or else by the name of its value.
SPELLINGS = {
    "--key": [KEY],
    "--pin": ["123456"],
    "--new-pin": ["123456"],
    "--level": ["1", "2"],
    "--pin-digits": ["4", "12"],
    "ADDRESS": ["127.0.0.1:0", "0", ":0"],
    "AMOUNT": ["1", "12.5", "¥1,200.00", "１２"],
    "CARD": ["a.card", "pcsc:", "pcsc:NAME", "serial:COM3@9600#10", "replay:a", "ccid:127.0.0.1:1"],
    "CIPHER": ["3des", "sm4", "SM4"],
    "CODE": ["00", "Z3", "3030"],
    "DATE": ["2030-06-30", "20300630", "2030/6/30"],
    "FACTOR": ["issuer", "1122334455667788"],
    "HOST:PORT": ["127.0.0.1:1"],
    "INDEX": ["01", "1", "01,02"],
    "PORT[@BAUD]": ["COM3", "COM3@9600", "serial:COM3"],
    "RATE": ["9600", "19200", "38400", "57600", "115200"],
    "SECONDS": ["1", "1.5"],
    "SFI=HEX": ["1A=013E00AB"],
    "SLOT": ["00", "0F", "0x10", "1F", "FF"],
    "TERMINAL": ["pcsc:NAME", "ccid:127.0.0.1:1"],
    "URL": ["http://127.0.0.1:1"],
}
# Any other argument gets the first of these that it takes.
SAMPLES = ["01", "DF01", "6228000100001", "1122334455667788"]

# The value of each argument that is given. A flag without a value has an empty one.
Given = dict[Argument, str]


@cache
def refusal(line: str) -> str:
    """Why pboc's parser refuses these words, or nothing. The command itself is never run."""
    result = run(["--trace", NO_TRACE, *line.split()])
    if result.stderr.startswith("error: "):
        return " ".join(result.stderr.split("\n\n")[0].split())
    if NO_TRACE in result.stderr or line.split()[-1] in ("-h", "--help", "-V", "--version"):
        return ""
    if "Usage: " in result.stderr:
        return "error: it prints its usage"
    sys.exit(f"pboc {line} did not stop at its trace, which this guard relies on: {result.stderr}")


def words(argument: Argument, value: str) -> str:
    return value if argument.is_positional else f"{argument.name} {value}".strip()


def spelt(command: Command, given: Given) -> str:
    arguments = [words(one, given[one]) for one in command.arguments if one in given]
    return " ".join([*command.path, *arguments])


def values(command: Command, argument: Argument, before: Given) -> list[str]:
    """Those that the argument takes. `before` fills the positional arguments before it."""
    if not argument.value:
        return [""]

    def takes(value: str) -> bool:
        return "invalid value" not in refusal(spelt(command, before | {argument: value}))

    if listed := argument.note("possible values"):
        choices = listed.split(", ")
        return choices + list(filter(takes, [choices[0].upper(), ",".join(choices)]))
    spellings = SPELLINGS.get(argument.name) or SPELLINGS.get(argument.value, [])
    taken = list(filter(takes, spellings)) or list(islice(filter(takes, SAMPLES), 1))
    if not taken:
        sys.exit(f"SAMPLES has no value for pboc {' '.join(command.path)} {argument.name}")
    return taken


def shortest(command: Command, first: Given) -> list[Given]:
    """What the usage line requires, with each of the alternatives in it."""
    named = {argument.name: argument for argument in command.arguments}
    demands = [[one] for one in command.arguments if one.name.startswith("<")]
    for group in re.findall(r"<--.*?>(?= [<\[]|$)|--[\w-]+", command.usage):
        demands.append([named[flag] for flag in re.findall(r"--[\w-]+", group)])
    return [{argument: first[argument] for argument in chosen} for chosen in product(*demands)]


def invocations(command: Command) -> Iterator[str]:
    own = [one for one in command.arguments if one.name not in ("--help", "--version", "--trace")]
    choices: dict[Argument, list[str]] = {}
    for argument in own:
        before = {one: taken[0] for one, taken in choices.items() if one.is_positional}
        choices[argument] = values(command, argument, before if argument.is_positional else {})
    first = {argument: taken[0] for argument, taken in choices.items()}

    def accepts(given: Given) -> bool:
        return not refusal(spelt(command, given))

    def least(base: Given) -> Iterator[Given]:
        """`base`, or else `base` with each one or two arguments that it cannot do without."""
        if accepts(base):
            yield base
            return
        others = []
        for one in (one for one in own if one not in base):
            if accepts(single := base | {one: first[one]}):
                yield single
            else:
                others.append(one)
        for pair in combinations(others, 2):
            if accepts(double := base | {one: first[one] for one in pair}):
                yield double

    def fullest(given: Given) -> Given:
        for argument in own:
            if accepts(more := {argument: first[argument]} | given):
                given = more
        return given

    bases = [given for base in shortest(command, first) for given in least(base)]
    yield from (spelt(command, base) for base in bases)
    full: list[Given] = []
    for argument in own:
        with_it = (given for base in bases for given in least(base | {argument: first[argument]}))
        if (given := next(with_it, None)) is None:
            sys.exit(f"found no way to use pboc {' '.join(command.path)} {argument.name}")
        if not any(argument in one for one in full):
            full.append(fullest(given))
        # The global options are the same everywhere, so one command tries their values.
        if argument.is_global and command.path != ("journal",):
            continue
        lines = [spelt(command, given | {argument: value}) for value in choices[argument]]
        yield from lines
        repeated = f"{lines[0]} {words(argument, first[argument])}"
        if not refusal(repeated):
            yield repeated
        if argument.short:
            yield lines[0].replace(argument.name, argument.short)
    yield from (spelt(command, given) for given in full)
