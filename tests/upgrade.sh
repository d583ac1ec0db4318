#!/usr/bin/env bash
# Generates engines with the last release. They must move rows to and from today's, and `generate` must update them.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/prepare.sh

old=$(last_release) new=$target/debug/pipegen root=$PWD work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cargo build --quiet --locked
export CARGO_TARGET_DIR=$target/tmp/build CARGO_PROFILE_DEV_DEBUG=0 PIPEGEN_DIRECTORY=$work/directory PIPEGEN_TIMEOUT=60
cd "$work"

# Takes an engine's folder and a name for its program.
build() { (cd "$1" && touch src/main.rs && cargo build --quiet --locked) && cp "$CARGO_TARGET_DIR/debug/$1" "$2"; }

for engine in trellis slate; do
    # A copy, so that all runs have the same settings for rustfmt.
    cp -r "$root/fixtures/engines/$engine" source-$engine
    "$old" generate source-$engine --out $engine >/dev/null
    build $engine old-$engine
    (cd $engine && git init --quiet && git add . && git -c user.name=test -c user.email=test@example.invalid commit --quiet -m Old)
    "$new" generate $engine --in-place >/dev/null
    build $engine new-$engine
    # An update leaves nothing of the earlier run behind.
    "$new" generate source-$engine --out fresh-$engine >/dev/null
    diff -r --exclude .git --exclude report.json --exclude Cargo.lock $engine fresh-$engine
done

# Each takes a release and a name.
export_trellis() { "./$1-trellis" random 50000 "$2" >/dev/null; }
import_trellis() { "./$1-trellis" stats "$2"; }
export_slate() { "./$1-slate" sample --rows 50000 --typed --output "$2" >/dev/null; }
import_slate() { "./$1-slate" checksum --typed --input "$2"; }

for from in {trellis,slate}\ {old,new}; do
    export_$from t.csv
    for into in {trellis,slate}\ {old,new}; do
        export_$from db://t &
        by_pipe=$(PIPEGEN_STATS=1 import_$into db://t 2>stats)
        wait $!
        [[ $by_pipe == "$(import_$into t.csv)" ]] && grep -Eq '"typed_share": ?(1|0\.99)' stats ||
            { echo "$from into $into gives $by_pipe, and $(<stats)" >&2; exit 1; }
    done
done
echo "Engines of the last release move typed rows to and from today's, and are updated."
