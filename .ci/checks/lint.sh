#!/usr/bin/env bash
# ruff, mypy and shellcheck on every Python and shell file that .ci/lint/exempt.txt does not name.
# Needs no built pboc.
set -euo pipefail
. .ci/lib.sh
apt_install python3-venv git

# An environment of its own, so that what mypy sees does not depend on the checks that ran before.
venv=$PWD/target/lint
[ -x "$venv/bin/pip" ] || /usr/bin/python3 -m venv "$venv"
"$venv/bin/pip" install --quiet --disable-pip-version-check -r .ci/lint/requirements.txt
PATH=$venv/bin:$PATH

lint_python() { ruff check --quiet --config ruff.toml "$@"; }
lint_format() { ruff format --quiet --diff --config ruff.toml "$@"; }
lint_types() { mypy --config-file .ci/lint/mypy.ini --scripts-are-modules --no-error-summary "$@"; }
lint_shell() { shellcheck --external-sources "$@"; }

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# objects LINTER FILE TEXT COMPLAINT: the linter can still fail.
objects() {
    local said
    printf '%b\n' "$3" >"$scratch/$2"
    if said=$("$1" "$scratch/$2" 2>&1) || [[ $said != *"$4"* ]]; then
        echo "$1 did not say '$4' of '$3': $said" >&2
        return 1
    fi
}
objects lint_python unused.py 'import os' 'imported but unused'
objects lint_format cramped.py 'x=1' '+x = 1'
objects lint_types untyped.py 'def f(x): pass' no-untyped-def
objects lint_shell unquoted.sh "#!/bin/sh\nrm \$1" SC2086

python=() shell=()
git ls-files -z --cached --others --exclude-standard >"$scratch/files"
while IFS= read -r -d '' file; do
    if [ ! -f "$file" ] || grep -qFx -e "$file" .ci/lint/exempt.txt; then
        continue
    fi
    first_line=
    IFS= read -r -n 80 first_line <"$file" || true
    if [[ $file =~ \.pyi?$ || $first_line == '#!/'*python* ]]; then
        python+=("$file")
    elif [[ $file =~ \.(ba)?sh$ || $first_line =~ ^#!/.*[/\ ](ba|da)?sh( |$) ]]; then
        shell+=("$file")
    fi
done <"$scratch/files"
if [ "${#python[@]}" -eq 0 ] || [ "${#shell[@]}" -eq 0 ]; then
    echo "found no Python or no shell to lint" >&2
    exit 1
fi

lint_python "${python[@]}"
lint_format "${python[@]}"
# Folder by folder, since two folders may each have a module of one name.
dirname "${python[@]}" | sort -u | while IFS= read -r folder; do
    neighbours=()
    for file in "${python[@]}"; do
        [ "$(dirname "$file")" != "$folder" ] || neighbours+=("$file")
    done
    lint_types "${neighbours[@]}"
done
lint_shell "${shell[@]}"
echo "Linted ${#python[@]} Python files and ${#shell[@]} shell files"
