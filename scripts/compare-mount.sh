#!/usr/bin/env bash
# Times reading through `treeseal mount` against gocryptfs: one file of MIB (2048) MiB from start to
# end, and FILES (5000) small ones, RUNS (5) times each. Each run has a new mount, so the kernel holds
# no plaintext. "Cold" also drops the encrypted files from its cache; "cached" reads them in first.
# Needs about 6 GiB of scratch space. More settings are in common.sh.
source "$(dirname "$0")/common.sh"
need gocryptfs "install the package of that name" >/dev/null
need fusermount3 "install the package fuse3" >/dev/null
runs=${RUNS:-5} files=${FILES:-5000} mib=${MIB:-2048}

mount_treeseal() {
    "$treeseal" mount --quiet store-treeseal view &
    await mountpoint -q view
}

mount_gocryptfs() {
    gocryptfs -q -fg -passfile password "$@" store-gocryptfs view &
    await mountpoint -q view
}

unmount() {
    fusermount3 -u view
    wait $!
}

# cold DIR: drops only these files from the page cache, which takes no privilege.
cold() {
    python3 - "$1" <<'PY'
import os, sys
for folder, _, names in os.walk(sys.argv[1]):
    for name in names:
        with open(f"{folder}/{name}") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
PY
}

cached() { find "$1" -type f -exec cat {} + >/dev/null; }
read_large() { dd if=view/large of=/dev/null bs=1M status=none; }
read_small() { find view/small -type f -exec cat {} + >/dev/null; }

begin
gocryptfs -version | cut -d';' -f1
mkdir view store-gocryptfs
mounts+=("$scratch/view")
small_files source/small "$files"
large_file source "$mib"
"$treeseal" seal --quiet source store-treeseal
echo "only for this run" >password
gocryptfs -q -init -scryptn 10 -passfile password store-gocryptfs
mount_gocryptfs
cp -r source/. view
unmount
sync -f .

for tool in treeseal gocryptfs; do
    "mount_$tool"
    diff -r source view
    unmount
done

for ((run = 0; run < runs; run++)); do
    if ((run % 2)); then tools="gocryptfs treeseal"; else tools="treeseal gocryptfs"; fi
    for cache in cold cached; do
        for tool in $tools; do
            # With -kernel_cache, gocryptfs may keep what it has read, as treeseal does.
            if [[ $tool == treeseal ]]; then mount_treeseal; else mount_gocryptfs -ro -kernel_cache; fi
            "$cache" "store-$tool"
            for data in large small; do
                timed "$data-$cache-$tool" "read_$data"
            done
            unmount
        done
    done
done

table gocryptfs
for cache in cold cached; do
    compare "one file of $mib MiB, $cache" "large-$cache-treeseal" "large-$cache-gocryptfs"
    compare "$files small files, $cache" "small-$cache-treeseal" "small-$cache-gocryptfs"
done
