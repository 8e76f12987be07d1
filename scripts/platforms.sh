#!/usr/bin/env bash
# Checks that the library and the tool compile without warnings for other processors and systems. It runs no test.
# Arguments replace the list of targets. rustup downloads the standard library of each.
set -euo pipefail
cd "$(dirname "$0")/.."

if (($# == 0)); then
    set -- aarch64-unknown-linux-gnu aarch64-apple-darwin x86_64-pc-windows-gnu i686-unknown-linux-gnu
fi
rustup target add "$@"
failed=()
for target; do
    echo "== $target"
    cargo clippy --quiet --locked --target "$target" --features cli -- -D warnings || failed+=("$target")
done
if ((${#failed[@]})); then
    echo "error: it does not compile cleanly for ${failed[*]}" >&2
    exit 1
fi
