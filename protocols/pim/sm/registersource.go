package sm

import (
	"net/netip"

	"mcastd/internal/hostaddr"
	"mcastd/kernel"
)

// resolveRegisterSource follows the setting register-source, which counts while the host has the address.
func (m *Mode) resolveRegisterSource() {
	address := m.config.registerSource
	if !m.router.Owns(address) {
		address = netip.Addr{}
	}
	if address != m.registerSource {
		m.registerSource = address
		m.touchSources()
	}
}

// chooseSource sets the address that the tunnel's Registers come from, and to which Register-Stops go.
func (t *tunnel) chooseSource() {
	address := t.bestSource()
	t.configured = address == t.source.tree.mode.registerSource
	if address == t.sourceAddress() {
		return
	}
	t.from = nil
	if address.IsValid() {
		t.from = new(address)
	}
	if t.state == registerUnanswered {
		t.enter(registerJoin, "Registers have a new source address")
	}
}

func (t *tunnel) sourceAddress() netip.Addr {
	if t.from == nil {
		return netip.Addr{}
	}
	return *t.from
}

// bestSource prefers the source's own subnet, since an RP that can join the source has a route there.
func (t *tunnel) bestSource() netip.Addr {
	s, m := t.source, t.source.tree.mode
	switch configured := m.config.registerSource; {
	case t.toMember():
		return s.tree.anycastSet().self // The members know each other by these addresses (RFC 4610 §4).
	case m.registerSource.IsValid():
		return m.registerSource
	case configured.IsValid():
		m.router.WarnRarely("register-source is not an address of this router, so Registers come from another", "address", configured)
	}
	request := hostaddr.Request{Links: []*kernel.Link{s.rpf.HostLink, s.tree.rp.HostLink}, Near: s.Flow.Source, Borrow: true}
	if !t.configured {
		request.Current = t.sourceAddress()
	}
	return m.router.SourceAddress(request)
}
