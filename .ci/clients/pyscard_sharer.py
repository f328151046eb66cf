"""Keeps a shared connection to a card, as a desktop service does.

It prints a line once it is connected. It then sends each line of its input, in hex, and prints
the answer. An empty line ends it.
"""

import sys

from smartcard import scard  # type: ignore[import-not-found, import-untyped, unused-ignore]

PROTOCOLS = scard.SCARD_PROTOCOL_T0 | scard.SCARD_PROTOCOL_T1


def require(result: int) -> None:
    if result != scard.SCARD_S_SUCCESS:
        sys.exit(scard.SCardGetErrorMessage(result))


def main(reader: str) -> None:
    result, context = scard.SCardEstablishContext(scard.SCARD_SCOPE_USER)
    require(result)
    shared = scard.SCARD_SHARE_SHARED
    result, card, protocol = scard.SCardConnect(context, reader, shared, PROTOCOLS)
    require(result)
    print("connected", flush=True)
    while line := sys.stdin.readline().strip():
        command = list(bytes.fromhex(line))
        result, answer = scard.SCardTransmit(card, protocol, command)
        if result == scard.SCARD_W_RESET_CARD:
            result, protocol = scard.SCardReconnect(card, shared, PROTOCOLS, scard.SCARD_LEAVE_CARD)
            require(result)
            result, answer = scard.SCardTransmit(card, protocol, command)
        require(result)
        print(bytes(answer).hex().upper(), flush=True)
    require(scard.SCardDisconnect(card, scard.SCARD_LEAVE_CARD))


if __name__ == "__main__":
    main(sys.argv[1])
