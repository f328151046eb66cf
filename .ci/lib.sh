# shellcheck shell=bash
# Helpers for the scripts in .ci/checks, which run from the repository root.

# not_run WHAT: a part of a check cannot run here. The last line of .ci/run repeats it.
not_run() {
    echo "NOT RUN: $1" >&2
    [ -z "${PBOC_NOT_RUN:-}" ] || echo "$1" >>"$PBOC_NOT_RUN"
}

# Installs whichever of these Debian packages are missing.
apt_install() {
    local missing=() package root=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ "${#missing[@]}" -gt 0 ] || return 0
    [ "$(id -u)" = 0 ] || root=(sudo)
    "${root[@]}" apt-get -qq -o DPkg::Lock::Timeout=300 update
    "${root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get -qq -y -o DPkg::Lock::Timeout=300 install --no-install-recommends "${missing[@]}" >/dev/null
}

# Puts first on the PATH a Python that sees Debian's modules, and gives pip these arguments.
python_env() {
    local venv="$PWD/target/python"
    apt_install python3-venv
    [ -x "$venv/bin/pip" ] || /usr/bin/python3 -m venv --system-site-packages "$venv"
    export PATH="$venv/bin:$PATH"
    [ "$#" -eq 0 ] || pip install --quiet --disable-pip-version-check "$@"
}

# The `sh` blocks of a page, in order.
sh_blocks() {
    awk '/^```/ { inside = ($0 == "```sh"); next } inside' "$1"
}

# Runs a script in this folder with pboc on the PATH, and shows its output if it fails.
run_script() {
    [ -n "$1" ] || { echo "the script is empty" >&2; return 1; }
    PATH="$(dirname "$PBOC"):$PATH" timeout 120 bash -euxo pipefail -c "$1" </dev/null >.output 2>&1 ||
        { cat .output; return 1; }
}
