#!/usr/bin/env bash
# Seals FILES (10000) small files and one of MIB (2048) MiB to a three-node Garage cluster on
# loopback, kills one node, and opens them again. Then carries the store both ways with rclone.
# Needs about 18 GiB of scratch space. More settings are in common.sh.
source "$(dirname "$0")/common.sh"
garage=$(need "${GARAGE:-garage}" "run \`cargo install --locked garage\`, or set GARAGE")
rclone=$(need "${RCLONE:-rclone}" "install it, or set RCLONE")

step() {
    echo "== ${SECONDS}s: $*"
}

begin
start_garage 3
configure_rclone
small_files source/small "${FILES:-10000}"
large_file source "${MIB:-2048}"

step "sealing"
"$treeseal" seal source s3://bucket/store 2>&1 | tee sealed
grep -q "best-effort lock" sealed || echo "note: this Garage honours conditional writes"

step "opening with one node killed"
kill -KILL "${servers[2]}"
wait "${servers[2]}" 2>/dev/null || true
"$treeseal" open s3://bucket/store restored
diff -r source restored
rm -r restored

step "sealing a change with that node still down"
rm -r source/large source/small/0
echo "new" >source/small/new
"$treeseal" seal source s3://bucket/store
"$treeseal" cat s3://bucket/store small/new | cmp - source/small/new

step "carrying the store to disk with rclone"
"$rclone" copy --transfers 16 s3:bucket/store carried
"$treeseal" open carried restored
diff -r source restored
rm -r restored

step "carrying a local store to the bucket with rclone"
"$treeseal" seal source/small/1 local
"$rclone" copy --transfers 16 local "s3:bucket/from disk+ü%"
"$treeseal" open "s3://bucket/from disk+ü%" restored
diff -r source/small/1 restored

step "all restored files equal the source"
