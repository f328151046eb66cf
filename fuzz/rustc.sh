#!/usr/bin/env bash
# Cargo's compiler for run.sh. Ciphers and big numbers get no coverage counters: they would tell the
# fuzzer nothing, and slow it down.
case ${CARGO_PKG_NAME:-} in
crypto-* | des | ecdsa | elliptic-curve | pboc-crypto | prime* | rsa | sha[12] | sm[234] | subtle | zeroize | zlib-rs)
    for flag; do
        shift
        [ "$flag" = -Cpasses=sancov-module ] || set -- "$@" "$flag"
    done
    ;;
esac
exec "$@"
