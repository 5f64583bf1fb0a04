#!/usr/bin/env bash
# Times treeseal against rclone crypt on one Garage node on loopback, up and down, for FILES (5000)
# small files and for one of MIB (1024) MiB, RUNS (5) times each. Every download is compared with
# the source. Needs about 13 GiB of scratch space. More settings are in common.sh.
source "$(dirname "$0")/common.sh"
garage=$(need "${GARAGE:-garage}" "run \`cargo install --locked garage\`, or set GARAGE")
rclone=$(need "${RCLONE:-rclone}" "install it, or set RCLONE")
runs=${RUNS:-5} files=${FILES:-5000} mib=${MIB:-1024}

# As many requests at once as treeseal makes, and none that can be spared.
tuning=(--transfers 32 --checkers 32 --fast-list --s3-no-head --s3-upload-concurrency 8 --s3-chunk-size 8M)

up_treeseal() { "$treeseal" seal "$1" "s3://bucket/treeseal/$2"; }
up_rclone() { "$rclone" copy "${tuning[@]}" --no-check-dest "$1" "crypt:$2"; }
# Both are timed until the files are on disk.
down_treeseal() { "$treeseal" open "s3://bucket/treeseal/$1" restored && sync -f restored; }
down_rclone() { "$rclone" copy "${tuning[@]}" "crypt:$1" restored && sync -f restored; }

begin
start_garage 1
configure_rclone
small_files small "$files"
large_file large "$mib"

for data in small large; do
    for ((run = 0; run < runs; run++)); do
        # They take turns at going first, since the server slows as it fills.
        if ((run % 2)); then tools="rclone treeseal"; else tools="treeseal rclone"; fi
        for tool in $tools; do
            sync -f .
            timed "$data-up-$tool" "up_$tool" "$data" "$data-$run"
            sync -f .
            timed "$data-down-$tool" "down_$tool" "$data-$run"
            diff -r "$data" restored
            # Deleting many files would slow the next run's file system.
            if [[ $data == small ]]; then mv restored "restored-$tool-$run"; else rm -r restored; fi
        done
    done
done

table "rclone crypt"
for way in up down; do
    compare "$files small files, $way" "small-$way-treeseal" "small-$way-rclone"
    compare "one file of $mib MiB, $way" "large-$way-treeseal" "large-$way-rclone"
done
