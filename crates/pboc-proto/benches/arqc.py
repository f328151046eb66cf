"""The baseline of arqc.rs: checks of the same ARQC, with its ARPC, for each count on standard input."""

import sys
import time
import warnings

from pyemv import ac, kd, tools

warnings.simplefilter("ignore")
master, atc, covered, arqc, arpc = map(bytes.fromhex, sys.argv[2:])
for count in map(int, sys.stdin):
    start = time.perf_counter()
    for _ in range(count):
        card = kd.derive_icc_mk_a(master, sys.argv[1], "01")
        session = tools.encrypt_tdes_ecb(card, bytes(6) + atc + bytes(6) + tools.xor(atc, b"\xff\xff"))
        assert ac.generate_ac(session, covered, ac.PaddingType.EMV) == arqc
        assert ac.generate_arpc_1(session, arqc, b"01") == arpc
    print(count / (time.perf_counter() - start), flush=True)
