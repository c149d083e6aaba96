// Package lab runs whole routers for a test: real mcastd processes in network namespaces, with hosts
// that send and join. Everything ends with the test, and a failed test shows the daemons' logs.
//
//	l := lab.New(t)
//	source, r1, receiver := l.Host("source"), l.Router("r1"), l.Host("receiver")
//	first, last := l.Segment(source, r1), l.Segment(r1, receiver)
//	l.Route()
//	r1.Enable(lab.Multicast{RP: r1})
//
// Nodes are numbered from 1 in the order of their making, and so are segments. On segment 2, node 3 has
// the link net2 with 10.0.2.3/24, 2001:db8:2::3/64 and fe80::3. If it is a router, its loopback has
// 10.255.0.3 and 2001:db8:ffff::3.
//
// Deprecated: This package is plumbing of mcastd, and is kept working. It serves mcastd's own tests.
package lab
