#!/bin/bash
# Usage: demo/network.sh FOLDER, as root, where FOLDER has lsrd and lsrctl.
# Everything happens in private namespaces, which end with this script.
set -euo pipefail

if [ "${2:-}" != inside ]; then
    exec unshare --net --mount "$0" "${1:?give the folder of lsrd and lsrctl}" inside
fi
binaries=$(realpath "$1")
configurations=$(dirname "$(realpath "$0")")
work=$(mktemp -d)
routers=()

finish() {
    [ ${#routers[@]} = 0 ] || kill "${routers[@]}" 2>/dev/null || true
    wait
    rm -r "$work"
}
trap finish EXIT

# Plugs a router's port into a cable, which is a bridge here so that it can be moved.
plug() {
    ip link set dev "$1-$2" master "cable-$3" up
}

add_port() {
    ip link add name "$1-$2" type veth peer name "$2" netns "$1"
    ip -n "$1" link set dev "$2" arp off addrgenmode none
    ip -n "$1" link set dev "$2" up
    plug "$1" "$2" "$2"
}

start() {
    ip netns exec "$1" "$binaries/lsrd" --config "$configurations/$1.json" --socket "$work/$1.sock" 2>"$work/$1.log" &
    routers+=($!)
}

# Waits until a command succeeds on a router.
await() {
    local deadline=$((SECONDS + 60))
    until "$binaries/lsrctl" --socket "$work/$1.sock" "${@:2}" >/dev/null 2>&1; do
        if [ $SECONDS -gt $deadline ]; then
            echo "The network did not come up:" >&2
            tail "$work"/*.log >&2
            exit 1
        fi
        sleep 0.1
    done
}

on() {
    printf '\n%s# lsrctl %s\n' "$1" "${*:2}"
    "$binaries/lsrctl" --socket "$work/$1.sock" "${@:2}"
}

mkdir -p /run/netns
mount -t tmpfs none /run/netns
for router in a b c; do
    ip netns add $router
done
for cable in west east south; do
    ip link add name cable-$cable up type bridge
done
add_port a west
add_port b west
add_port b east
add_port b south
add_port c east
add_port c south
for router in a b c; do
    start $router
done
await a traceroute 10.255.0.3/32 multipath timeout 0.5

cat <<'END'
                    west                  east 10.0.2.0/24
    a  ---------------------------  b  =========================  c
10.255.0.1      10.0.1.0/24     10.255.0.2   south 10.0.3.0/24    10.255.0.3

An LSP leads from a to c, over both links between b and c.
END
on a ping 10.255.0.3/32 count 3
on a traceroute 10.255.0.3/32 multipath

printf '\nNow b proves its own table: a loops each probe back, and c reports how it arrives.\n'
on b ilm show
on b selftest

printf '\nSomeone swaps the two cables at c. Every link is still up, and ping sees nothing wrong.\n'
plug c east south
plug c south east
await a ping 10.255.0.3/32 count 1 timeout 0.5
on a ping 10.255.0.3/32 count 1
if on b selftest; then
    echo "The self-test missed the fault." >&2
    exit 1
fi
printf '\nThe self-test names the entries that use the crossed cables, and where their packets went.\n'
