# Shared by the scripts in this folder: a scratch folder, test data, Garage, and timing.
#
#   TREESEAL  the binary to run (default: a release build of this checkout)
#   GARAGE    the Garage binary (default: garage on PATH)
#   RCLONE    the rclone binary (default: rclone on PATH)
#   TMPDIR    where the scratch folder goes
set -euo pipefail
export LC_ALL=C

fail() {
    echo "error: $*" >&2
    exit 1
}

# Prints the full path of a program, or says how to get it.
need() {
    realpath -s "$(command -v "$1")" 2>/dev/null || fail "$1 is not installed; $2"
}

if [[ -z ${TREESEAL:-} ]]; then
    checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
    (cd "$checkout" && cargo build --release --quiet)
    TREESEAL=$(cd "$checkout" && realpath "${CARGO_TARGET_DIR:-target}/release/treeseal")
fi
treeseal=$(need "$TREESEAL" "set TREESEAL to the binary")
need python3 "it makes the test data" >/dev/null

# Nothing may reach the user's own keyring, buckets or proxies.
while read -r name; do unset "$name"; done < <(compgen -e | grep -Ei '^(AWS|RCLONE|TREESEAL|GARAGE)_|_proxy$')
scratch=$(mktemp -d)
export TREESEAL_KEYRING=$scratch/owner.keyring TREESEAL_STATE_DIR=$scratch/state
servers=()
mounts=()

clean_up() {
    for dir in "${mounts[@]}"; do fusermount3 -uzq "$dir" || true; done
    for pid in "${servers[@]}"; do kill "$pid" 2>/dev/null || true; done
    wait
    rm -rf "$scratch"
}
trap clean_up EXIT

# Moves to the scratch folder and makes a keyring there.
begin() {
    cd "$scratch"
    "$treeseal" init --quiet </dev/null >/dev/null
    echo "$("$treeseal" -V | sed -n 1p), $(nproc) cores, load average $(cut -d' ' -f1 /proc/loadavg)"
}

# small_files DIR COUNT: files of 1 to 16 KiB, a hundred to a folder.
small_files() {
    python3 - "$1" "$2" <<'PY'
import os, sys
for number in range(int(sys.argv[2])):
    folder = f"{sys.argv[1]}/{number // 100}"
    os.makedirs(folder, exist_ok=True)
    with open(f"{folder}/{number}", "wb") as file:
        file.write(os.urandom(1024 + number * 7919 % 15360))
PY
}

# large_file DIR MIB
large_file() {
    mkdir -p "$1"
    head -c "$2M" /dev/urandom >"$1/large"
}

# Runs a command until it succeeds, for 30 seconds at most.
await() {
    for _ in $(seq 300); do
        "$@" >/dev/null 2>&1 && return
        sleep 0.1
    done
    "$@"
}

on_node() {
    RUST_LOG=warn "$garage" -c "$scratch/garage/$1/garage.toml" "${@:2}"
}

# start_garage NODES: a cluster on loopback that keeps a copy on each node, with the bucket `bucket`.
# Nodes learn of each other only from `node connect`: no bootstrap peers or discovery are configured.
start_garage() {
    local nodes=$1 secret ports node dir
    secret=$(python3 -c 'import os; print(os.urandom(32).hex())')
    read -ra ports < <(python3 -c '
import socket, sys
held = [socket.create_server(("127.0.0.1", 0)) for _ in range(2 * int(sys.argv[1]))]
print(*(each.getsockname()[1] for each in held))' "$nodes")
    for ((node = 0; node < nodes; node++)); do
        dir=$scratch/garage/$node
        mkdir -p "$dir"
        cat >"$dir/garage.toml" <<TOML
metadata_dir = "$dir/meta"
data_dir = "$dir/data"
db_engine = "lmdb"
replication_factor = $nodes
compression_level = "none"
rpc_bind_addr = "127.0.0.1:${ports[nodes + node]}"
rpc_public_addr = "127.0.0.1:${ports[nodes + node]}"
rpc_secret = "$secret"
bootstrap_peers = []

[s3_api]
s3_region = "garage"
api_bind_addr = "127.0.0.1:${ports[node]}"
TOML
        RUST_LOG=warn "$garage" -c "$dir/garage.toml" server >"$dir/log" 2>&1 &
        servers+=($!)
    done
    for ((node = 0; node < nodes; node++)); do
        await on_node "$node" status
        local id
        id=$(on_node "$node" node id --quiet)
        ((node == 0)) || on_node 0 node connect "$id" >/dev/null
        await on_node 0 layout assign --zone "zone$node" --capacity 100G "${id%@*}"
    done
    on_node 0 layout apply --version 1 >/dev/null
    export AWS_ENDPOINT_URL=http://127.0.0.1:${ports[0]} AWS_REGION=garage AWS_EC2_METADATA_DISABLED=true
    export AWS_ACCESS_KEY_ID=GK${secret:0:24} AWS_SECRET_ACCESS_KEY=$secret
    await on_node 0 bucket create bucket
    on_node 0 key import --yes -n treeseal "$AWS_ACCESS_KEY_ID" "$AWS_SECRET_ACCESS_KEY" >/dev/null
    on_node 0 bucket allow --read --write bucket --key treeseal >/dev/null
    echo "$("$garage" --version | cut -d' ' -f1,2) on loopback, nodes: $nodes"
}

# Gives rclone the remotes `s3:`, which is Garage, and `crypt:`, which encrypts into it.
configure_rclone() {
    cat >"$scratch/rclone.conf" <<CONF
[s3]
type = s3
provider = Other
env_auth = false
access_key_id = $AWS_ACCESS_KEY_ID
secret_access_key = $AWS_SECRET_ACCESS_KEY
region = $AWS_REGION
endpoint = $AWS_ENDPOINT_URL
no_check_bucket = true

[crypt]
type = crypt
remote = s3:bucket/crypt
password = $("$rclone" obscure "only for this run")
CONF
    export RCLONE_CONFIG=$scratch/rclone.conf RCLONE_CACHE_DIR=$scratch/rclone-cache
    "$rclone" version | sed -n 1p
}

# timed NAME COMMAND...: adds the seconds that the command takes to the series NAME.
timed() {
    local start=$EPOCHREALTIME
    "${@:2}" 2>"$scratch/stderr" || fail "${*:2}: $(<"$scratch/stderr")"
    awk "BEGIN { print $EPOCHREALTIME - $start }" >>"$scratch/times-$1"
}

# Prints the median, least and greatest of a series.
spread() {
    sort -g "$scratch/times-$1" |
        awk '{ t[NR] = $1 } END { print (t[int((NR + 1) / 2)] + t[int(NR / 2) + 1]) / 2, t[1], t[NR] }'
}

# compare TITLE OURS THEIRS: a row of the table. A ratio above 1 means that treeseal is faster.
compare() {
    echo "$(spread "$2") $(spread "$3")" | awk -v title="$1" \
        '{ printf "| %s | %.2f s (%.2f to %.2f) | %.2f s (%.2f to %.2f) | %.2f |\n", title, $1, $2, $3, $4, $5, $6, $4 / $1 }'
}

# table RIVAL: the table's heading.
table() {
    printf '\n| median of %s runs (range) | treeseal | %s | ratio |\n| --- | --- | --- | --- |\n' "$runs" "$1"
}
