#!/usr/bin/env bash
# Installs from a git URL and from the archive, deletes the clone, and runs the README's first example with each.
# Before that, an engine takes its runtime from the URL. Then it follows the tutorial.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/prepare.sh

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CARGO_TARGET_DIR=$target PIPEGEN_DIRECTORY=$work/directory PIPEGEN_TIMEOUT=60

cargo package --quiet --allow-dirty --no-verify --workspace --exclude pipegen-python
tar -tzf "$target"/package/pipegen-cli-*.crate | grep -c embedded/runtime/lib.rs >/dev/null

mkdir "$work/clone" "$work/archive" "$work/elsewhere"
git ls-files -z --cached --others --exclude-standard | xargs -0 cp -d --parents -t "$work/clone"
sed -n '/^## First pipe/,/^## /p' README.md | sed -n '/^```sh/,/^```$/{/^```/!p}' >"$work/example.sh"
sed -n '/^```sh/,/^```$/{/^```/!p}' docs/tutorial.md >"$work/tutorial.sh"
cp -r fixtures/engines/{ledger,trellis} "$work/elsewhere"
(
    cd "$work/clone"
    git init --quiet && git add . && git -c user.name=test -c user.email=test@example.invalid commit --quiet -m Test
    tar -xzf "$(scripts/package --debug)" -C "$work/archive" --strip-components 1
    export CARGO_TARGET_DIR=$target/installed
    cargo install --quiet --debug --locked --git "file://$work/clone" --root "$work/git" pipegen-cli
    export CARGO_TARGET_DIR=$target/tmp/build CARGO_PROFILE_DEV_DEBUG=0
    "$work/git/bin/pipegen" generate "$work/elsewhere/trellis" --out "$work/by-git" --runtime "file://$work/clone" >/dev/null
    [[ ! -e $work/by-git/pipegen/runtime ]]
)
rm -rf "$work/clone"

cd "$work/elsewhere"
sed -i 's|fixtures/engines/||' "$work/example.sh"
for way in git archive; do
    CARGO_TARGET_DIR=$target/tmp/build CARGO_PROFILE_DEV_DEBUG=0 PATH=$work/$way/bin:$PATH bash -e "$work/example.sh" >"$work/output"
    grep -c '^rows=1000 ' "$work/output" >/dev/null
done
[[ $("$work/archive/bin/pipegen" query "select sum(n) as n from '-'" <<<$'n\n1\n2') == $'n\n3' ]]
export CARGO_PROFILE_TEST_DEBUG=0 CARGO_PROFILE_DEV_DEBUG=0 CARGO_TARGET_DIR=${CORPUS_DIR:-${TMPDIR:-/tmp}/pipegen-corpus}/target
PATH=$work/git/bin:$PATH bash -e "$work/tutorial.sh" >"$work/output"
grep -cx '1,2,0.5' "$work/output" >/dev/null
echo "Both installations work, and so does the tutorial."
