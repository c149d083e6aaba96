package packet_test

import (
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"mcastd/protocols/pim/packet"
)

func fromHex(t *testing.T, text string) []byte {
	t.Helper()
	payload, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return ipv4.seal(payload)
}

func TestEveryMessageSurvivesARoundTrip(t *testing.T) {
	for _, a := range families {
		for _, want := range a.samples() {
			if got, err := a.decode(a.encode(want)); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%v %v: got %+v (%v), want %+v", a.family, want.Type(), got, err, want)
			}
		}
	}
}

func TestMessageThatIsCutShortIsNeverTakenForTheWhole(t *testing.T) {
	for _, a := range families {
		for _, message := range a.samples() {
			whole := a.encode(message)
			// These end with a list that has no count, or with a dummy header that may be missing.
			register, _ := message.(*packet.Register)
			mayEnd := message.Type() == packet.TypeHello || message.Type() == packet.TypeBootstrap || register != nil && register.Null
			for length := range whole {
				if _, err := a.decode(a.seal(slices.Clone(whole[:length]))); !errors.Is(err, packet.ErrMalformed) && (err != nil || !mayEnd) {
					t.Errorf("%v %v cut to %d of %d bytes: got %v, want it malformed", a.family, message.Type(), length, len(whole), err)
				}
			}
		}
	}
}

func TestChecksumAndDestinationAreChecked(t *testing.T) {
	for _, a := range families {
		for _, message := range a.samples() {
			damaged := a.encode(message)
			damaged[packet.HeaderLen+1] ^= 0x10
			if _, err := a.decode(damaged); !errors.Is(err, packet.ErrChecksum) {
				t.Errorf("%v %v with a changed bit: got %v", a.family, message.Type(), err)
			}
			for _, to := range []netip.Addr{a.group, a.peer, packet.AllRouters(a.family)} {
				allowed := to == a.destination(message.Type()) ||
					to == a.peer && (message.Type() == packet.TypeBootstrap || message.Type() == packet.TypeStateRefresh) ||
					to == packet.AllRouters(a.family) && message.Type() == packet.TypeGraft
				_, err := packet.Decode(packet.Append(nil, message, a.sender, to), a.sender, to)
				if allowed && err != nil || !allowed && !errors.Is(err, packet.ErrDestination) {
					t.Errorf("%v to %v: got %v", message.Type(), to, err)
				}
			}
		}
	}
	if _, err := packet.Decode(ipv6.encode(&packet.Hello{}), ipv6.peer, packet.AllRouters(ipv6.family)); !errors.Is(err, packet.ErrChecksum) {
		t.Errorf("an IPv6 Hello with another source: got %v, want the pseudo-header to count", err)
	}
}

func TestOnlyAStateRefreshMayHaveTheChecksumOfAnotherDestination(t *testing.T) {
	for _, message := range ipv6.samples() {
		payload := packet.Append(nil, message, ipv6.sender, packet.AllRouters(ipv6.family))
		_, err := packet.Decode(payload, ipv6.sender, ipv6.peer)
		if refresh := message.Type() == packet.TypeStateRefresh; refresh && err != nil || !refresh && !errors.Is(err, packet.ErrChecksum) {
			t.Errorf("%v: got %v", message.Type(), err)
		}
	}
}

// Each text has every bit set that RFC 7761 §4.9, RFC 3973 §4.7, RFC 5015 §3.7 or RFC 5059 §4 has
// ignored on receipt.
func TestReservedBitsAreIgnored(t *testing.T) {
	const (
		group, noisyGroup = "0100 0020 ef010203", "0100 ff20 ef010203"
		source, metric    = "0100 c000020a", "00000001 00000002"
		inner             = "4500 0014 00000000 0911 0000 c000020a ef010203"
	)
	texts := map[string]string{
		"20ff 0000 0015 0004 013cffff":                                                         "2000 0000 0015 0004 013c0000",
		"21ff 0000 bfffffff" + inner:                                                           "2100 0000 00000000" + inner,
		"22ff 0000" + noisyGroup + source:                                                      "2200 0000" + group + source,
		"25ff 0000" + noisyGroup + source + metric:                                             "2500 0000" + group + source + metric,
		"29ff 0000" + noisyGroup + source + source + "80000001 00000002 18091f3c":              "2900 0000" + group + source + source + metric + "1809003c",
		"2a2f 0000" + source + metric:                                                          "2a20 0000" + source + metric,
		"247f 0000 0001 1e40" + source + "0100 7e04 e0000000 0101 ffff" + source + "0096 00ff": "2400 0000 0001 1e40" + source + "0100 0004 e0000000 0101 0000" + source + "0096 0000",
		"28ff 0000 01c0 0096" + source + "0100 7e04 e0000000":                                  "2800 0000 01c0 0096" + source + "0100 0004 e0000000",
	}
	for _, kind := range []string{"23", "26", "27"} {
		texts[kind+"ff 0000"+source+"ff01 00d2"+noisyGroup+"0001 0000 0100 f820 c000020a"] =
			kind + "00 0000" + source + "0001 00d2" + group + "0001 0000 0100 0020 c000020a"
	}
	for noisy, clean := range texts {
		got, err := ipv4.decode(fromHex(t, noisy))
		if want, _ := ipv4.decode(fromHex(t, clean)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v (%v), want %+v", noisy, got, err, want)
		}
	}
}

func TestRegisterChecksumCoversEightBytesOrAll(t *testing.T) {
	for _, a := range families {
		ours := a.encode(&packet.Register{Data: a.data()})
		if header := a.seal(slices.Clone(ours[:packet.RegisterHeaderLen])); !slices.Equal(header, ours[:packet.RegisterHeaderLen]) {
			t.Errorf("%v: our header is % x, want % x", a.family, ours[:packet.RegisterHeaderLen], header)
		}
		message, err := a.decode(a.seal(append(ours, 0, 0, 0)))
		if err != nil || !slices.Equal(message.(*packet.Register).Data, a.data()) {
			t.Errorf("%v with padding and a checksum of everything: got %+v, %v", a.family, message, err)
		}
	}
}

func TestBadMessagesNameTheirFault(t *testing.T) {
	const upstream, group = "2300 0000 0100 0a000002 0001 00d2", "0100 0020 ef010203"
	for want, text := range map[string]string{
		"not PIM version 2: version 1":          "1000 0000",
		"unknown message type: type 12":         "2c00 0000",
		"option 1 has a bad value of 4 bytes":   "2000 0000 0001 0004 00000069",
		"option 19 has a bad value of 2 bytes":  "2000 0000 0013 0002 0001",
		"it ends 6 bytes early":                 "2000 0000 0063 0008 0000",
		"an address has family 3":               "2200 0000 0300 0020 ef010203 0100 c000020a",
		"and encoding 1":                        "2200 0000 0101 0020 ef010203 0100 c000020a",
		"has a mask of 33 bits":                 "2200 0000 0100 0021 ef010203 0100 c000020a",
		"10.1.2.3/32 is not one multicast":      "2200 0000 0100 0020 0a010203 0100 c000020a",
		"2001:db8::1 is in an ipv4 packet":      "2200 0000" + group + "0200 20010db8000000000000000000000001",
		"source 192.0.2.0/24 is not one":        upstream + group + "0001 0000 0100 0418 c0000200",
		"it ends 524272 bytes early":            upstream + group + "ffff 0000 0100 0420 c000020a",
		"the hash mask has 33 bits":             "2400 0000 0001 2140 0100 cb007101",
		"has 2 of its 1 RPs":                    "2400 0000 0001 1e40 0100 cb007101" + group + "0102 0000",
		"subtype 5 is unknown":                  "2a50 0000 0100 c6336401 00000000 00000000",
		"is from 192.0.2.10 to 10.0.0.1":        "2100 0000 00000000 4500 0014 00000000 0911 0000 c000020a 0a000001",
		"the packet inside has IP version 6":    "2100 0000 00000000 6500 0014 00000000 0911 0000 c000020a ef010203",
		"claims 21 bytes with a header of 20":   "2100 0000 00000000 4500 0015 00000000 0911 0000 c000020a ef010203",
		"the dummy header has a bad checksum":   "2100 0000 40000000 4500 0014 00000000 0967 1234 c000020a ef010203",
		"3 bytes are too few for a PIM header":  "2000 00",
		"::ffff:10.0.0.1 is an IPv4-mapped add": "2200 0000" + group + "0200 00000000000000000000ffff0a000001",
	} {
		if _, err := ipv4.decode(fromHex(t, text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestWhatIsNotUnderstoodIsSkipped(t *testing.T) {
	holdtime := &packet.Hello{Holdtime: 105, HasHoldtime: true}
	badBFD := &packet.Hello{Holdtime: 105, HasHoldtime: true, HasBadBFDDiscriminator: true}
	for name, test := range map[string]struct {
		text string
		want packet.Message
	}{
		"an unknown option":                       {"2000 0000 fdec 0003 010203 0001 0002 0069", holdtime},
		"a later version of State Refresh":        {"2000 0000 0015 0004 023c0000 0001 0002 0069", holdtime},
		"options after a malformed discriminator": {"2000 0000 0001 0002 0069 0027 0002 0001 0013 0004 00000007", badBFD},
		"a discriminator of zero":                 {"2000 0000 0027 0004 00000000 0001 0002 0069", badBFD},
		"reserved bits":                           {"20ff 0000 0001 0002 0069", holdtime},
		"a (*,*,RP) set": {
			"2300 0000 0100 0a000002 0002 00d2 0100 0004 e0000000 0001 0000 0100 0720 c6336401 0100 0020 ef010203 0000 0000",
			&packet.JoinPrune{Upstream: ipv4.peer, Holdtime: 210, Groups: []packet.GroupSet{{Group: ipv4.group}}, Omitted: 1},
		},
		"a dummy header with no checksum": {
			"2100 0000 40000000 4500 0014 00000000 0167 0000 c000020a ef010203",
			&packet.Register{Null: true, Source: ipv4.source, Group: ipv4.group},
		},
	} {
		if got, err := ipv4.decode(fromHex(t, test.text)); err != nil || !reflect.DeepEqual(got, test.want) {
			t.Errorf("%s: got %+v (%v), want %+v", name, got, err, test.want)
		}
	}
}

func TestValuesBeyondTheirFieldsAreSentAsTheLargest(t *testing.T) {
	delay := packet.LANPruneDelay{PropagationDelay: time.Hour, OverrideInterval: time.Hour}
	for text, message := range map[string]packet.Message{
		"2000 0000 0002 0004 7fff ffff": &packet.Hello{LANPruneDelay: delay, HasLANPruneDelay: true},
		"2500 0000 0100 0020 ef010203 0100 c000020a 7fffffff 00000000": &packet.Assert{
			Group: ipv4.group, Source: ipv4.source, Metric: packet.Metric{Preference: 1 << 31},
		},
	} {
		if got, want := ipv4.encode(message), fromHex(t, text); !slices.Equal(got, want) {
			t.Errorf("got % x, want % x", got, want)
		}
	}
}

// TestBackoffAndPassEndAsTheRFCDrawsThem covers the fields that tshark 4.0 does not show (RFC 5015 §3.7).
func TestBackoffAndPassEndAsTheRFCDrawsThem(t *testing.T) {
	const body = "0000 0100 c6336401 00000001 00000002 0100 0a000002 00000003 00000004"
	for subtype, text := range map[packet.DFSubtype]string{packet.DFBackoff: "2a30" + body + "03e8", packet.DFPass: "2a40" + body} {
		got := ipv4.encode(&packet.DFElection{
			Subtype: subtype, RP: ipv4.rp, Metric: packet.Metric{Preference: 1, Cost: 2},
			Target: ipv4.peer, TargetMetric: packet.Metric{Preference: 3, Cost: 4}, Interval: time.Second,
		})
		if want := fromHex(t, text); !slices.Equal(got, want) {
			t.Errorf("got % x, want % x", got, want)
		}
	}
}

func TestSizesAreThoseOfTheEncoding(t *testing.T) {
	for _, a := range families {
		hello := *a.samples()[1].(*packet.Hello)
		for name, test := range map[string]struct {
			most    func(size int) int
			message func(count int) packet.Message
		}{
			"addresses": {
				func(size int) int { return packet.MaxHelloAddresses(a.family, size) },
				func(count int) packet.Message {
					hello.Addresses = slices.Repeat([]netip.Addr{a.rp}, count)
					return &hello
				},
			},
			"sources": {
				func(size int) int { return packet.SourcesThatFit(a.family, size-packet.JoinPruneLen(a.family)) },
				func(count int) packet.Message {
					set := packet.GroupSet{Group: a.group, Joins: slices.Repeat([]packet.Source{{Address: a.source}}, count)}
					return &packet.JoinPrune{Upstream: a.peer, Groups: []packet.GroupSet{set}}
				},
			},
			"ranges": {
				func(size int) int { return packet.MaxCandidateRanges(a.family, size) },
				func(count int) packet.Message {
					return &packet.CandidateRP{RP: a.rp, Ranges: slices.Repeat([]packet.GroupRange{{Prefix: a.groups}}, count)}
				},
			},
		} {
			for size := 200; size < 240; size++ {
				if most := test.most(size); len(a.encode(test.message(most))) > size || len(a.encode(test.message(most+1))) <= size {
					t.Errorf("%v: %d %s are not the most that fit in %d bytes", a.family, most, name, size)
				}
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, a := range families {
		for _, message := range a.samples() {
			f.Add(a.encode(message), a == ipv6)
		}
	}
	f.Fuzz(func(t *testing.T, payload []byte, isIPv6 bool) {
		a := map[bool]addresses{false: ipv4, true: ipv6}[isIPv6]
		message, err := a.decode(a.seal(slices.Clone(payload)))
		if err != nil || len(payload) > 0xffff {
			return
		}
		encoded := a.encode(message)
		again, err := a.decode(encoded)
		if err != nil || !slices.Equal(a.encode(again), encoded) {
			t.Fatalf("%+v became % x, and that %+v (%v)", message, encoded, again, err)
		}
	})
}
