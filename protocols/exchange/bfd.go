package exchange

import (
	"net/netip"
	"time"

	"mcastd/kernel"
)

// BFDPeer names a single-hop BFD session (RFC 5881). With the address ALL-PIM-ROUTERS it names the
// multipoint session that this router heads on the link (RFC 9186), which has no status.
type BFDPeer struct {
	Link    kernel.LinkIndex
	Address netip.Addr
}

// BFDRequest is what PIM wants of a session. The zero value ends it, telling the peer AdminDown unless
// it has failed. New timers take effect without a flap; a new Local address starts the session afresh.
type BFDRequest struct {
	LinkName     string
	PointToPoint bool
	// Local is the source address of this router's Hellos on the link.
	Local netip.Addr
	// Multiplier, DesiredMinTx and RequiredMinRx come from the model's bfd container. None is zero.
	Multiplier    uint8
	DesiredMinTx  time.Duration
	RequiredMinRx time.Duration
	// HeadDiscriminator is the value of the neighbour's BFD Discriminator Hello option (RFC 9186 §2),
	// or zero. With it, the neighbour's multipoint packets are watched as well. For a head it is this
	// router's own value.
	HeadDiscriminator uint32
	// TailOnly leaves out the point-to-point session, so that nothing is sent.
	TailOnly bool
	// SurvivesCrash means that forwarding would outlive the process, so the peer must not take that for a failure.
	SurvivesCrash bool
	// KernelName is the link's own name, if LinkName is an alternative one.
	KernelName string
	// VRF is the VRF device that the link is in, or zero.
	VRF kernel.LinkIndex
}

// Wanted reports whether the session should exist.
func (r BFDRequest) Wanted() bool { return r.Local.IsValid() }

// BFDState is the state of a session, numbered as in RFC 5880 §4.1.
type BFDState uint8

// The states of a session.
const (
	BFDAdminDown BFDState = iota
	BFDDown
	BFDInit
	BFDUp
)

// BFDStatus is what BFD knows of a session. The zero value means that the session is gone.
type BFDStatus struct {
	State BFDState
	// Failed means that the path broke while the session was up, so the neighbour must be dropped. It
	// stays set until the session is up again or is ended. A session that never came up has not
	// failed, and neither has one that the peer took down with AdminDown (RFC 5882 §3.2).
	Failed bool
	// Interrupted means that the neighbour may have dropped this router though the path is sound, as when
	// FRR's bfdd restarts. PIM sends a Hello for each status that has it, even of an unknown peer.
	Interrupted bool
}

// BFDService is BFD as PIM sees it. One serves both families.
type BFDService interface {
	SetBFDSession(BFDPeer, BFDRequest)
}

// BFDStatusSink is one family's PIM as BFD sees it. A status may still arrive just after its session
// was ended.
type BFDStatusSink interface {
	SetBFDStatus(BFDPeer, BFDStatus)
}
