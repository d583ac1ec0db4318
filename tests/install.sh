#!/usr/bin/env bash
# Runs the documented commands word for word: each installation, the README's example, the tutorial and the demo.
# It also installs from the archive, and lets an engine take its runtime from a git URL.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/prepare.sh

root=$PWD work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CARGO_TARGET_DIR=$target PIPEGEN_DIRECTORY=$work/directory PIPEGEN_TIMEOUT=60

# The shell blocks of a page, and the command in a page's text that starts with some words.
blocks() { sed -n '/^```sh/,/^```$/{/^```/!p}' "$1"; }
quoted() { grep -o "\`$2[^\`]*\`" "$root/$1" | head -1 | tr -d '`'; }

cargo package --quiet --allow-dirty --no-verify --workspace --exclude pipegen-python
tar -tzf "$target"/package/pipegen-cli-*.crate | grep -c embedded/runtime/lib.rs >/dev/null

mkdir "$work/clone" "$work/archive" "$work/elsewhere"
git ls-files -z --cached --others --exclude-standard | xargs -0 cp -d --parents -t "$work/clone"
cp -r fixtures/engines/trellis "$work/elsewhere"
(
    cd "$work/clone"
    git init --quiet && git add . && git -c user.name=test -c user.email=test@example.invalid commit --quiet -m Test
    tar -xzf "$(scripts/package --debug)" -C "$work/archive" --strip-components 1
    export CARGO_INSTALL_ROOT=$work/installed
    bash -ec "$(blocks README.md | grep '^cargo install')"
    bash -ec "$(quoted docs/query.md 'cargo install')"
    python3 -m venv "$work/python"
    PATH=$work/python/bin:$PATH bash -ec "$(quoted docs/tables.md 'pip install') && python -c 'import pipegen'"
    export CARGO_TARGET_DIR=$target/tmp/build CARGO_PROFILE_DEV_DEBUG=0
    "$work/installed/bin/pipegen" generate "$work/elsewhere/trellis" --out "$work/by-git" --runtime "file://$work/clone" >/dev/null
    [[ ! -e $work/by-git/pipegen/runtime ]]
)
rm -rf "$work/clone"

cd "$work/elsewhere"
for way in installed archive; do
    [[ $("$work/$way/bin/pipegen" query "select sum(n) as n from '-'" <<<$'n\n1\n2') == $'n\n3' ]]
done
CARGO_TARGET_DIR=$target/tmp/build CARGO_PROFILE_DEV_DEBUG=0 "$work/archive/bin/pipegen" generate trellis --out by-archive >/dev/null
CARGO_TARGET_DIR=$target/tmp/build PATH=$work/installed/bin:$PATH bash -ec "$(blocks "$root/docs/tutorial.md")" >"$work/output"
grep -c 499999500000 "$work/output" >/dev/null
"$root/scripts/demo" 100000
echo "The documented commands work."
