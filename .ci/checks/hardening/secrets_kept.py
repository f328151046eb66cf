"""No master key, PIN or credential shows in what is printed or traced, or in the journal or ledger."""

import re

from common import PIN, do, run

KEY = "9B1F63D0A7C2485EE41D7730B8F5A26C"
MISTYPED = KEY[:-1] + "G"

said = do("init")
for profile, number in ("purse", 17), ("ecard", 18), ("bank", 6228000100001), ("psam", 123):
    said += do(f"card issue {profile} --number {number} --out {profile}.card --trace all.trace")
said += do("card issue purse --number 19 --out shown.card --trace -")
said += do("card issue psam --number 124 --out shown.psam --trace -")
said += do("load 100 --card bank.card --app account")
for trace in "all.trace", "-":
    for card in "purse", "ecard", "bank":
        said += do(f"load 10 --card {card}.card --trace {trace}")
        said += do(f"pay 1 --card {card}.card --trace {trace}")
    said += do(f"pay 1 --card bank.card --app account --trace {trace}")
    said += do(f"pin change --card purse.card --new-pin {PIN} --trace {trace}")
for arguments in "clear", "audit", "keys list", "journal", "decode all.trace", "load --help":
    said += do(arguments)

with open("bad.toml", "w") as file:
    file.write(f'[purse]\ntac = "{MISTYPED}"\n{KEY}\n')
for mistake in [
    "--home other init --keys bad.toml",
    f"--home other init --db postgres://pboc:{KEY}@127.0.0.1:x/cards",
    f"calc diversify --key {MISTYPED} --factor 1122334455667788",
    f"calc arqc --key {MISTYPED} --pan 6228000100001 --field55 00",
    f"decode all.trace --key {MISTYPED}",
    f"load 1 --card purse.card --pin {PIN}x",
    f"pin change --card purse.card --new-pin {PIN}x",
    "clear home/keys.toml",
    "balance --card home/keys.toml",
    "card issue home/keys.toml --number 20 --out b.card",
    "apdu --card purse.card home/keys.toml",
    "clear --host http://127.0.0.1:1 --credential home/keys.toml",
    "card issue home/terminal.credential --number 20 --out b.card",
]:
    status, message = run(mistake)
    assert status != 0, mistake
    said += message

do("iterm issue --suite sm2 --out a.iterm")
for path in "home/keys.toml", "home/terminal.credential", "home/terminal.psam", "purse.card", "a.iterm":
    status, message = run(f"decode {path}")
    assert status == 2 and "holds secrets" in message and len(message) < 1000, (path, message[:1000])
    said += message

secrets = [KEY[:16]]
for path in "home/keys.toml", "home/terminal.credential":
    with open(path) as file:
        secrets += re.findall("[0-9A-F]{16}", file.read().upper())
assert len(secrets) > 40
places = {"the output": said.encode()}
for path in "all.trace", "home/journal", "home/ledger.sqlite":
    with open(path, "rb") as file:
        places[path] = file.read()
for place, content in places.items():
    # Six digits turn up by chance among hex, so the PIN is sought as it would stand.
    pin = re.search(rf"(\b|0003|26){PIN}(\b|FF|X)".encode(), content.upper())
    assert not pin, (place, pin)
    for secret in secrets:
        at = max(content.upper().find(secret.encode()), content.find(bytes.fromhex(secret)))
        assert at < 0, (place, content[max(at - 200, 0) : at + 50])
print(f"none of {len(secrets)} parts of secrets shows")
