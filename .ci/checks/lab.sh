#!/usr/bin/env bash
# Chromium plays the lab. $LAB_SCREENSHOTS may name a folder for pictures of it.
set -euo pipefail
. .ci/lib.sh
. .ci/pcscd.sh
apt_install chromium chromium-driver python3-selenium

check() {
    export PBOC_HOME=$PWD/home
    "$PBOC" lab --listen 0 >lab.log &
    await test -s lab.log
    /usr/bin/python3 "$REPOSITORY/.ci/clients/lab_browser.py" "$PBOC" "$(sed -n '1s/^listening on //p' lab.log)" ${LAB_SCREENSHOTS:-}
}
# With only loopback, so the browser and the page can reach nothing else.
ISOLATED_SECONDS=300 isolated check
