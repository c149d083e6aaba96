package socket_test

import (
	"errors"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/netlab"
	lab "mcastd/kernel/netlab/netlabtest"
)

func TestPacedBurstNeverFillsTheQueueNorHoldsUpAnotherLink(t *testing.T) {
	t.Parallel()
	for _, p := range plans {
		t.Run(p.family.String(), func(t *testing.T) {
			t.Parallel()
			a, b := pair(t)
			lab.Must(t, netlab.Connect(a.End("eth1", "10.0.1.1/24"), b.End("eth1")))
			lab.Run(t, a, "tc qdisc add dev eth0 root tbf rate 10mbit burst 16k limit 50k")
			from, to := open(t, a, p.family, kernel.PIM, "eth0"), open(t, b, p.family, kernel.PIM, "eth0")
			paced, other := from.Socket.(kernel.PacedSocket), lab.Index(t, a, "eth1")
			const count = 200
			packet := kernel.Packet{Link: from.link, Source: p.a, Destination: p.allPIM, HopLimit: 1, Payload: message(1400)}
			for i := range count {
				packet.Payload[0] = byte(i)
				lab.Eventually(t, func() error {
					err := paced.SendPaced(packet)
					if err != nil && !errors.Is(err, unix.EAGAIN) {
						t.Fatal(err)
					}
					lab.Must(t, paced.SendPaced(kernel.Packet{Link: other, Source: p.a, Destination: p.allPIM, Payload: message(1400)}))
					return err
				})
			}
			for i := range count {
				packet.Payload[0] = byte(i)
				to.expect(packet)
			}
			if statistics := lab.Run(t, a, "tc -s qdisc show dev eth0"); !strings.Contains(statistics, "dropped 0,") {
				t.Error(statistics)
			}
		})
	}
}

func TestFullQueueFailsTheSend(t *testing.T) {
	t.Parallel()
	for _, p := range plans {
		t.Run(p.family.String(), func(t *testing.T) {
			t.Parallel()
			a, _ := pair(t)
			lab.Run(t, a, "tc qdisc add dev eth0 root tbf rate 8kbit burst 2k limit 3k")
			e := open(t, a, p.family, kernel.PIM, "eth0")
			var err error
			for i := 0; err == nil && i < 100; i++ {
				err = e.Send(kernel.Packet{Link: e.link, Source: p.a, Destination: p.allPIM, Payload: message(1400)})
			}
			if !errors.Is(err, unix.ENOBUFS) {
				t.Errorf("got %v", err)
			}
		})
	}
}

// The other end runs no PIM, so it answers each packet with an error.
func TestICMPErrorFailsNoLaterSend(t *testing.T) {
	t.Parallel()
	for _, p := range plans {
		t.Run(p.family.String(), func(t *testing.T) {
			t.Parallel()
			a, _ := pair(t)
			e := open(t, a, p.family, kernel.PIM, "eth0")
			packet := kernel.Packet{Source: p.a, Destination: p.b, Payload: message(10)}
			lab.Eventually(t, func() error {
				lab.Must(t, e.Send(packet))
				if counters := read(t, a, "snmp") + read(t, a, "snmp6"); !strings.Contains(counters, "InType3") && !strings.Contains(counters, "InType4") {
					return errors.New("no ICMP error has come")
				}
				return nil
			})
			lab.Must(t, e.Send(packet))
		})
	}
}
