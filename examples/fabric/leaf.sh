#!/bin/sh
# Usage: leaf.sh NUMBER RACK
# Gives leaf 1, 2 or 3 its addresses and its rack's bridge. swp1 and swp2 lead to the spines, and host1 to a host.
# peer, if there is one, leads to the rack's other leaf.
set -eu
ip -batch - <<END
address add 10.255.0.1$1/32 dev lo
address add 2001:db8:ffff::1$1/128 dev lo
link set swp1 up
link set swp2 up
link add br0 up type bridge mcast_snooping 1 mcast_igmp_version 3 mcast_mld_version 2
link set host1 up master br0
address add 10.1.$2.1$1/24 dev br0
address add 2001:db8:$2::1$1/64 dev br0
link add gateway link br0 up address 02:00:00:00:00:01 type macvlan mode private
address add 10.1.$2.1/24 dev gateway metric 1024
address add 2001:db8:$2::1/64 dev gateway metric 1024 nodad
END
# Each leaf takes what its own hosts send to the gateway, and only the macvlan answers for that address.
bridge fdb replace 02:00:00:00:00:01 dev br0 self local
echo 1 >/proc/sys/net/ipv4/conf/br0/arp_ignore
echo 1 >/proc/sys/net/ipv4/conf/gateway/arp_ignore
if ip link show peer >/dev/null 2>&1; then
	ip link set peer up master br0
	bridge link set dev peer mcast_router 2
fi
echo 1 >/proc/sys/net/ipv4/ip_forward
echo 1 >/proc/sys/net/ipv6/conf/all/forwarding
