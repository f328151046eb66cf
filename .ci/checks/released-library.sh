#!/usr/bin/env bash
# Each release's public items are still there, and its own programs compile against today's crates.
# Needs no built pboc.
set -euo pipefail
. .ci/lib.sh
apt_install python3 git

status=0
python3 .ci/guards/library.py || status=1

mapfile -t releases < <(grep '^[^#]' .ci/releases/commits.txt)
for release in "${releases[@]}"; do
    read -r name commit <<<"$release"
    if git cat-file -e "$commit^{commit}" 2>/dev/null; then
        python3 .ci/guards/programs.py "$name" "$commit" || status=1
    elif [ "$(git rev-parse --is-shallow-repository)" = true ]; then
        not_run "the programs of release $name (this shallow clone lacks ${commit:0:7})"
    else
        echo "The history lacks $commit, the commit of release $name." >&2
        status=1
    fi
done
exit "$status"
