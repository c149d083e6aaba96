// Package fsm is the one place through which the protocols' state machines report their transitions.
package fsm

import (
	"context"
	"log/slog"
	"net/netip"

	"mcastd/kernel/forward"
)

// State is a named state of one machine.
type State interface {
	comparable
	String() string
}

// Machine names one state machine. Only Name is needed; the other fields say which one it is.
type Machine struct {
	Name      string
	Flow      forward.Flow
	Interface string
	// Address is that of the RP, BSR or peer that the machine is for.
	Address netip.Addr
}

// Move puts a machine into a state. If that is a change, it logs it with its reason at debug level and
// returns true. It allocates nothing while that level is off.
func Move[S State](log *slog.Logger, machine Machine, state *S, to S, reason string) (changed bool) {
	from := *state
	if from == to {
		return false
	}
	*state = to
	if log.Enabled(context.Background(), slog.LevelDebug) {
		machine.report(log, from.String(), to.String(), reason)
	}
	return true
}

func (m Machine) report(log *slog.Logger, from, to, reason string) {
	attributes := []slog.Attr{slog.String("machine", m.Name)}
	if m.Flow.Group.IsValid() {
		attributes = append(attributes, slog.String("flow", m.Flow.String()))
	}
	if m.Interface != "" {
		attributes = append(attributes, slog.String("interface", m.Interface))
	}
	if m.Address.IsValid() {
		attributes = append(attributes, slog.String("address", m.Address.String()))
	}
	attributes = append(attributes, slog.String("from", from), slog.String("to", to), slog.String("reason", reason))
	log.LogAttrs(context.Background(), slog.LevelDebug, "transition", attributes...)
}
