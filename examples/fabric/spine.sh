#!/bin/sh
# Usage: spine.sh NUMBER
# Gives spine 1 or 2 its addresses. swp1 to swp3 lead to the leaves, and have only IPv6 link-local addresses.
set -eu
ip -batch - <<END
address add 10.255.0.100/32 dev lo
address add 10.255.0.$1/32 dev lo
address add 2001:db8:ffff::100/128 dev lo
address add 2001:db8:ffff::$1/128 dev lo
link set swp1 up
link set swp2 up
link set swp3 up
END
echo 1 >/proc/sys/net/ipv4/ip_forward
echo 1 >/proc/sys/net/ipv6/conf/all/forwarding
