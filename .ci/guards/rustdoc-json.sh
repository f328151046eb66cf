#!/usr/bin/env bash
# rustdoc, allowed its unstable JSON output. Were the variable set for cargo, the dependencies'
# build scripts would notice, and everything would be built again.
RUSTC_BOOTSTRAP=1 exec rustdoc "$@"
