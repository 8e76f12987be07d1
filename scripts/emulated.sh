#!/usr/bin/env bash
# Runs the library's tests for another platform on x86-64 Linux: AArch64 Linux under qemu-user, or Windows under Wine.
#
#     scripts/emulated.sh [aarch64 | windows | all] [arguments of `cargo test`]
#     scripts/emulated.sh windows --test store directory
#
# It needs rustup. It names the Debian packages that are missing, or installs them if it runs as root.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() { echo "error: $*" >&2 && exit 1; }

case "${1:-all}" in
all) platforms=(aarch64 windows) ;;
aarch64 | windows) platforms=("$1") ;;
*) echo "usage: scripts/emulated.sh [aarch64 | windows | all] [arguments of \`cargo test\`]" >&2 && exit 2 ;;
esac
shift || true
[[ " $* " == *" -- "* ]] || set -- "$@" --

work=$(realpath -m "${CARGO_TARGET_DIR:-target}/emulated")
mkdir -p "$work"

# need TARGET PACKAGE...: gets the standard library for TARGET, and the packages.
need() {
    rustup target list --installed | grep -qx "$1" || rustup target add "$1"
    shift
    local package missing=()
    for package; do
        [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)) || ! command -v apt-get >/dev/null; then fail "install these Debian packages: ${missing[*]}"; fi
    apt-get update --quiet
    DEBIAN_FRONTEND=noninteractive apt-get install --quiet --yes --no-install-recommends "${missing[@]}"
}

prepare_aarch64() {
    target=aarch64-unknown-linux-gnu
    need $target qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
    aarch64-linux-gnu-gcc -O2 -Wall -fPIC -c scripts/emulated/spawn.c -o "$work/spawn.o"
    local flags="-C link-arg=$work/spawn.o -C link-arg=-Wl,--wrap=posix_spawnp,--wrap=execvp"
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=qemu-aarch64
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUSTFLAGS=$flags
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUSTDOCFLAGS=$flags
    export QEMU_LD_PREFIX=/usr/aarch64-linux-gnu
    # These measure the resident size, to which qemu itself adds 280 KiB for each thread that has ever run.
    skips=(--skip ten_thousand_short_threads_leave_nothing_behind --skip three_hundred_live_threads_cost_little_each)
}

prepare_windows() {
    target=x86_64-pc-windows-gnu
    need $target wine wine64 gcc-mingw-w64-x86-64-win32
    export CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER=wine
    # Without Mono and Gecko, Wine does not offer to download them.
    export WINEPREFIX=$work/wine WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml='
    local library=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
    [[ -e $library ]] || wine wineboot --init
    [[ -e $library ]] || x86_64-w64-mingw32-gcc -O2 -Wall -shared scripts/emulated/prng.c -o "$library" -ladvapi32
}

failed=()
for platform in "${platforms[@]}"; do
    echo "== [${SECONDS}s] $platform"
    skips=()
    "prepare_$platform"
    cargo test --locked --package txmedley --package txmedley-structures --package txmedley-type-tests \
        --features txmedley/cli,txmedley/pool-internals --target "$target" --no-fail-fast "$@" "${skips[@]}" || failed+=("$platform")
done
((${#failed[@]} == 0)) || fail "tests fail on ${failed[*]}"
echo "== [${SECONDS}s] passed"
