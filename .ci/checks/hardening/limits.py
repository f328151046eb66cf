"""Input past a stated limit is refused by name, in little memory and time, and changes nothing."""

import contextlib
import os
import re
import struct
import zipfile
import zlib

from common import ask, do, run


def refused(arguments, cause, **options):
    status, said = run(arguments, **options)
    assert status in (1, 2) and re.search(cause, said) and len(said) < 4000, (arguments, status, said[:1000])


@contextlib.contextmanager
def swollen(path):
    """The file as 4 GiB, nearly all a hole."""
    size = os.path.getsize(path)
    os.truncate(path, 4 << 30)
    yield
    assert os.path.getsize(path) == 4 << 30
    os.truncate(path, size)


def write_workbook(path, declared, flags):
    """A zip whose one part unpacks to 2 GiB. Flag 8 marks one that was written as a stream."""
    packer = zlib.compressobj(wbits=-15)
    packed = (packer.compress(b" " * (1 << 20)) + packer.flush(zlib.Z_FULL_FLUSH)) * 2048 + packer.flush()
    name = b"xl/sharedStrings.xml"
    shared = struct.pack("<5H3I2H", 20, flags, 8, 0, 33, 0, len(packed), declared, len(name), 0)
    part = b"PK\3\4" + shared + name + packed
    listing = b"PK\1\2\x14\0" + shared + bytes(14) + name
    with open(path, "wb") as file:
        file.write(part + listing + b"PK\5\6" + struct.pack("<4H2IH", 0, 0, 1, 1, len(listing), len(part), 0))


def files():
    for path, arguments in [
        ("a.card", "balance --card a.card"),
        ("home/terminal.psam", "pay 1 --card a.card"),
        ("home/journal", "pay 1 --card a.card"),
        ("home/keys.toml", "clear --check-only day.csv"),
        ("a.iterm", "iterm serve --device a.iterm --listen 127.0.0.1:0"),
    ]:
        with swollen(path):
            refused(arguments, "larger than the limit")
    for arguments in [
        "--home other init --keys /dev/zero",
        "card issue /dev/zero --number 18 --out b.card",
        "iterm change 1 --add /dev/zero",
        "clear --host http://127.0.0.1:1 --credential /dev/zero",
        "clear --host https://127.0.0.1:1 --host-ca /dev/zero",
        "host serve --listen 127.0.0.1:0 --tls-cert /dev/zero --tls-key /dev/zero",
    ]:
        refused(arguments, "larger than the limit")
    with open("/dev/zero") as endless:
        refused("apdu --card a.card", "long", stdin=endless)


def tables():
    refused("clear /dev/zero", "not a table")
    refused("card issue-roster /dev/zero --profile purse --out cards", "not a table")
    with open("day.csv") as day, open("long.csv", "w") as long:
        long.write(day.readline() + "1" * 65_537 + "\n" + day.readline())
    refused("clear --check-only long.csv", r"longer than 65536 bytes\n1 accepted")
    for titles, cause in (50, "1 accepted"), (51, "no header"):
        with open("day.csv") as day, open("titled.csv", "w") as titled:
            titled.write("A title\n" * titles + day.read())
        assert cause in run("clear --check-only titled.csv")[1]


def write_sheets(path, rows, times=1):
    """A workbook that lists one sheet so many times."""
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = f'<Relationships><Relationship Id="a" Type="{kinds}/%s" Target="%s"/></Relationships>'
    sheets = "".join(f'<sheet name="{number}" r:id="a"/>' for number in range(times))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("_rels/.rels", link % ("officeDocument", "xl/workbook.xml"))
        book.writestr("xl/_rels/workbook.xml.rels", link % ("worksheet", "worksheets/1.xml"))
        book.writestr("xl/workbook.xml", f"<workbook><sheets>{sheets}</sheets></workbook>")
        book.writestr("xl/worksheets/1.xml", f"<worksheet><sheetData>{rows}</sheetData></worksheet>")


def workbooks():
    for declared, flags, cause in [
        (2 << 30, 0, "1 GiB"),
        (2 << 30, 8, "1 GiB"),
        (1 << 29, 0, "100 times"),
        (1000, 0, "cannot be read"),
    ]:
        write_workbook("large.xlsx", declared, flags)
        refused("clear large.xlsx", cause)
    write_sheets("repeated.xlsx", " " * (1 << 20), times=10_000)
    refused("clear repeated.xlsx", "many times")

    with open("day.csv") as day:
        header, sale = ("".join(f'<c t="str"><v>{text}</v></c>' for text in line.strip().split(",")) for line in day)
    # Each row reaches the last column.
    write_sheets("wide.xlsx", f"<row>{header}</row>" + "".join(f'<row><c r="XFD{n}"/></row>' for n in range(2, 1300)))
    assert "0 accepted" in run("clear --check-only wide.xlsx")[1]
    long = f'<row><c t="str"><v>{"1" * 65_537}</v></c></row>'
    write_sheets("long.xlsx", f"<row>{header}</row>{long}<row>{sale}</row>")
    refused("clear --check-only long.xlsx", r"longer than 65536 bytes\n1 accepted")


def logs():
    with open("long.log", "w") as log:
        log.write("00" * 32_769 + "\n80 5C 00 02 04\n00 00 04 E2 90 00\n")
    assert re.search("(?s)GET BALANCE.*line 1: longer than 65536 bytes", do("decode long.log"))


do("init")
do("card issue purse --number 17 --out a.card")
do("iterm issue --suite sm2 --out a.iterm")
do("load 10 --card a.card")
do("pay 1 --card a.card")
do("clear --export day.csv")
files()
tables()
workbooks()
logs()
assert ask("clear")["accepted"] == 1
assert ask("audit --strict")["on_cards_fen"] == ask("balance --card a.card")["balance_fen"] == 900
print("each limit on a file holds")
