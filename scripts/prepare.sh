# Installs what the other scripts need. They source it from the project's root.

target=$(realpath -m "${CARGO_TARGET_DIR:-target}")

# All features but tls-aws-lc, whose provider takes minutes to build.
runtime_features=pipegen-runtime/fuzz,pipegen-runtime/csv-async,pipegen-runtime/tls
features=$runtime_features,pipegen-table/fuzz$(printf ',pipegen-arrow/%s' csv json batches infer_format truncated_row_count with_allow_non_finite_floats)

# Each argument is a program, a colon, and the Debian package that holds it.
need_programs() {
    local missing=() entry sudo=
    for entry in "$@"; do
        type -P "${entry%%:*}" >/dev/null || missing+=("${entry##*:}")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || sudo=sudo
    $sudo apt-get update -qq && DEBIAN_FRONTEND=noninteractive $sudo apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# Installs packages into a virtual environment in the target folder, and puts that on the PATH.
need_python() {
    [[ -x $target/python/bin/pip ]] || python3 -m venv "$target/python"
    export VIRTUAL_ENV=$target/python PATH=$target/python/bin:$PATH
    pip install --quiet --disable-pip-version-check "$@"
}

# Builds the command of the last release from this repository's history, and prints its path.
last_release() {
    local folder=$target/last-release
    if [[ ! -d $folder/source ]]; then
        mkdir -p "$folder/source" && git archive 9049e40 | tar -xC "$folder/source" || return
    fi
    (cd "$folder/source" && CARGO_TARGET_DIR=$folder CARGO_PROFILE_DEV_DEBUG=0 cargo build --quiet --locked) && echo "$folder/debug/pipegen"
}

# Copies a published crate's source, given its name, its version and a folder.
fetch_crate() {
    (cd / && cargo info --quiet "$1@$2" >/dev/null) || return
    rm -rf "$3"
    cp -r "$(find "${CARGO_HOME:-$HOME/.cargo}/registry/src" -maxdepth 2 -name "$1-$2" | head -1)" "$3"
}
