#!/usr/bin/env bash
# Fills small real file systems with a store: tmpfs, and ext4 where a loop device can be had. It needs root, on Linux.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
disk=$work/disk
mkdir "$disk"
trap 'if mountpoint --quiet "$disk"; then umount "$disk"; fi; rm -rf "$work"' EXIT

fill() {
    echo "== $1"
    TXMEDLEY_SMALL_DISK=$disk cargo test --locked --quiet --features cli --test store full_disk -- --ignored --nocapture
    umount "$disk"
}

for size in 2m 48m; do
    mount -t tmpfs -o size=$size none "$disk"
    fill "tmpfs of $size"
done
truncate --size 48M "$work/image"
if mkfs.ext4 -q "$work/image" && mount -o loop "$work/image" "$disk"; then
    fill "ext4 of 48m"
else
    echo "ext4 was not tried" >&2
fi
