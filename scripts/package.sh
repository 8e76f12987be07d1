#!/usr/bin/env bash
# Checks each way in which a user gets txmedley: as a package, as a git dependency, and with `cargo install`.
# It checks the last commit, and builds in release mode with the newest dependencies that the manifests allow.
# `scripts/package.sh --quick` checks only the package, of the files as they are, with the locked dependencies.
set -euo pipefail
cd "$(dirname "$0")/.."

case "$*" in
"") quick=false ;;
--quick) quick=true ;;
*) echo "usage: scripts/package.sh [--quick]" >&2 && exit 2 ;;
esac

checkout=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

say() { echo "== [${SECONDS}s] $*"; }
fail() { echo "error: $*" >&2 && exit 1; }

# new_project NAME SOURCE...: makes a project whose program is the README's, adds txmedley from SOURCE, and enters it.
new_project() {
    cargo new --quiet --vcs none "$work/$1"
    cd "$work/$1"
    shift
    if $quick; then cp "$checkout/Cargo.lock" .; fi
    cargo add --quiet txmedley "$@"
    awk '/^```rust$/ { inside = 1; next } inside && /^```$/ { exit } inside' "$checkout/README.md" >program
    grep -q assert program || fail "the README's first program is missing, or asserts nothing"
    if grep -q '^fn main' program; then cp program src/main.rs; else echo "fn main() {
$(cat program)
}" >src/main.rs; fi
}

# The builds share a directory, and cargo's check of the package is not optimised.
export CARGO_TARGET_DIR=$work/target CARGO_PROFILE_DEV_OPT_LEVEL=0 CARGO_PROFILE_DEV_DEBUG=false
if $quick; then package_flags=(--allow-dirty) profile=dev; else package_flags=() profile=release; fi

say "cargo package"
cargo package --quiet --locked "${package_flags[@]}"
version=$(cargo pkgid | sed 's/.*[#@]//')
tar -xzf "$CARGO_TARGET_DIR/package/txmedley-$version.crate" -C "$work"
package=$work/txmedley-$version
if find "$package" -mindepth 1 -printf '%P\n' | grep -v '\.md$' | grep -i bench ||
    grep -E '^\[\[bench\]\]|criterion' "$package/Cargo.toml"; then
    fail "the package holds bench code"
fi

say "the README's program, against the package"
new_project from-package --path "$package"
cargo run --quiet --profile $profile
if $quick; then say passed && exit; fi

git=(--git "file://$checkout" --rev "$(git -C "$checkout" rev-parse HEAD)")

say "the README's program, against the git URL"
new_project from-git "${git[@]}"
cargo run --quiet --release

say "a program that makes a store"
cat >src/main.rs <<'RUST'
fn main() -> Result<(), txmedley::store::Error> {
    let store = txmedley::Store::open("shop.db")?;
    txmedley::Queue::open(&store, "orders")?.extend(0..42_u32);
    store.close()
}
RUST
cargo run --quiet --release

say "cargo install txmedley"
cargo install --quiet --root "$work" "${git[@]}" txmedley --features cli
"$work/bin/txmedley" stat shop.db
report=$("$work/bin/txmedley" check --json shop.db)
grep -q '"entries": 42,' <<<"$report" || fail "the tool does not find the store's 42 entries: $report"

say "cargo install txmedley-bench"
cargo install --quiet --root "$work" "${git[@]}" txmedley-bench
"$work/bin/txmedley-bench" tpcc --seconds 1
say passed
