package base

import (
	"time"

	"mcastd/internal/hostaddr"
	"mcastd/kernel"
)

// Config is one family's share of ietf-pim-base. The zero value turns PIM off.
type Config struct {
	Enabled bool
	// Restart is the duration of a graceful restart, or zero where that is off.
	Restart        time.Duration
	MulticastTable kernel.TableID
	Interfaces     map[string]LinkConfig

	addresses hostaddr.Policy
}

// LinkConfig is the configuration of one interface.
type LinkConfig struct {
	// Sparse covers SSM as well.
	Sparse, Dense, Bidir bool
	// Passive links forward, but neither send nor take messages.
	Passive    bool
	DRPriority uint32
	// HelloInterval and JoinInterval are zero where nothing is sent periodically.
	HelloInterval, JoinInterval time.Duration
	// HelloHoldtime and JoinHoldtime are in seconds, as on the wire. A HelloHoldtime of zero leaves
	// the option out.
	HelloHoldtime, JoinHoldtime        uint16
	OverrideInterval, PropagationDelay time.Duration
	BFD                                BFDConfig
	// AcceptRemoteSources makes every sparse-mode source whose route leaves by the link directly connected.
	AcceptRemoteSources bool
}

// BFDConfig holds the timers of the sessions to a link's neighbours. The zero value asks for none.
type BFDConfig struct {
	Multiplier                  uint8
	DesiredMinTx, RequiredMinRx time.Duration
	// Multipoint leaves out the point-to-point sessions, and Head makes this router a head (RFC 9186).
	Multipoint, Head bool
}

// The defaults of RFC 7761 §4.11.
const (
	defaultHelloHoldtime    = 105
	defaultOverrideInterval = 2500 * time.Millisecond
	defaultPropagationDelay = 500 * time.Millisecond
)

// StateRefreshInterval is what the Hellos of a dense-mode link announce (RFC 3973 §4.8).
const StateRefreshInterval = 60 * time.Second

// DefaultLinkConfig returns the model's defaults, with no mode on.
func DefaultLinkConfig() LinkConfig {
	return LinkConfig{
		DRPriority:    1,
		HelloInterval: 30 * time.Second, HelloHoldtime: defaultHelloHoldtime,
		JoinInterval: 60 * time.Second, JoinHoldtime: 210,
		OverrideInterval: defaultOverrideInterval, PropagationDelay: defaultPropagationDelay,
	}
}

func (c *LinkConfig) runs(kind Kind) bool {
	switch kind {
	case Sparse, SSM:
		return c.Sparse
	case Dense:
		return c.Dense
	case Bidir:
		return c.Bidir
	default:
		return c.Sparse || c.Dense || c.Bidir
	}
}

// startsMoreThan reports whether the link takes messages that it did not take before.
func (c *LinkConfig) startsMoreThan(before *LinkConfig) bool {
	return before.Passive && !c.Passive || c.Sparse && !before.Sparse || c.Dense && !before.Dense || c.Bidir && !before.Bidir
}
