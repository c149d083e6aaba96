package packet

import (
	"cmp"
	"encoding/binary"
	"net/netip"
)

// Metric is the cost of a unicast route, as routers compare it.
type Metric struct {
	// Preference ranks the protocol that provided the route. An Assert or a State Refresh carries
	// 31 bits of it, and MaxPreference where it is more.
	Preference uint32
	Cost       uint32
}

// The values that make a metric infinite (RFC 7761 §4.6.1).
const (
	MaxPreference = 0x7fff_ffff
	MaxCost       = 0xffff_ffff
)

const rptBit = 0x8000_0000

// Compare returns a negative number if m is the better route, and a positive one if other is.
func (m Metric) Compare(other Metric) int {
	return cmp.Or(cmp.Compare(m.Preference, other.Preference), cmp.Compare(m.Cost, other.Cost))
}

// Infinite reports whether the metric stands for no route, as in an AssertCancel. Routers differ in which
// fields they fill, so either at its maximum is enough.
func (m Metric) Infinite() bool { return m.Preference >= MaxPreference || m.Cost == MaxCost }

func (r *reader) metric() Metric { return Metric{Preference: r.uint32(), Cost: r.uint32()} }

func (r *reader) assertMetric() (_ Metric, rpt bool) {
	metric := r.metric()
	return Metric{Preference: metric.Preference &^ rptBit, Cost: metric.Cost}, metric.Preference&rptBit != 0
}

func appendMetric(b []byte, m Metric) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, m.Preference), m.Cost)
}

func appendAssertMetric(b []byte, m Metric, rpt bool) []byte {
	m.Preference = min(m.Preference, MaxPreference) | flag[uint32](rpt, rptBit)
	return appendMetric(b, m)
}

// Assert settles which router forwards onto a link (RFC 7761 §4.9.6).
type Assert struct {
	Group netip.Addr
	// Source may be the unspecified address where RPT is set.
	Source netip.Addr
	RPT    bool
	Metric Metric
}

// Type returns TypeAssert.
func (*Assert) Type() Type { return TypeAssert }

func decodeAssert(r *reader) Message {
	assert := &Assert{Group: r.group(), Source: r.unicast()}
	assert.Metric, assert.RPT = r.assertMetric()
	return assert
}

func (m *Assert) appendTo(b []byte) []byte {
	b = appendUnicast(appendGroup(appendHeader(b, TypeAssert, 0), m.Group), m.Source)
	return appendAssertMetric(b, m.Metric, m.RPT)
}
