package frr

import (
	"cmp"
	"net/netip"

	"mcastd/cmd/mcastctl/internal/migrate"
)

// msdp collects MSDP's lines, which may come in any order.
type msdp struct {
	out         migrate.MSDP
	peerLines   []*statement
	meshSources map[string]*statement
	peers       map[netip.Addr]*migrate.Peer
	// settings run once the peers are known.
	settings []func()
}

func (c *converter) msdpPeer(s *statement) { c.msdp.peerLines = append(c.msdp.peerLines, s) }

func (c *converter) meshSource(s *statement) {
	if c.msdp.meshSources == nil {
		c.msdp.meshSources = map[string]*statement{}
	}
	c.msdp.meshSources[s.values["MESH"]] = s
}

// msdpSetting is one for all peers.
func msdpSetting(set func(*converter, *statement)) func(*converter, *statement) {
	return func(c *converter, s *statement) {
		c.msdp.settings = append(c.msdp.settings, func() {
			if len(c.msdp.peers) == 0 {
				c.leaveOut(s, "there is no MSDP peer")
				return
			}
			set(c, s)
		})
	}
}

func peerSetting(set func(*converter, *migrate.Peer, *statement)) func(*converter, *statement) {
	return msdpSetting(func(c *converter, s *statement) {
		if peer := c.msdp.peers[s.values.address("PEER")]; peer != nil {
			set(c, peer, s)
		} else {
			c.leaveOut(s, "%s is not a peer", s.values["PEER"])
		}
	})
}

// maxKey is the longest key of TCP MD5 in Linux.
const maxKey = 80

func (c *converter) msdpPassword(peer *migrate.Peer, s *statement) {
	if len(s.values["KEY"]) > maxKey {
		peer.Enabled = new(false)
		c.leaveOut(s, "a key has at most %d bytes; the peer is disabled, so that it does not run unsigned", maxKey)
		return
	}
	peer.Authentication.Key, peer.Authentication.Algorithm = s.values["KEY"], "ietf-key-chain:md5"
}

func (c *converter) msdpFilter(peer *migrate.Peer, s *statement) {
	name := c.addACL(s.values["LIST"], s.family, c.accessRules(s))
	if s.values.has("in") {
		peer.Filter.In = name
	} else {
		peer.Filter.Out = name
	}
}

func (*converter) msdpLimit(peer *migrate.Peer, s *statement) {
	peer.SALimit = s.values.number("COUNT")
}

func (c *converter) msdpTimers(s *statement) {
	timers := migrate.PeerTimers{KeepAlive: s.values.number("KEEPALIVE"), Hold: s.values.number("HOLD"), Retry: s.values.number("RETRY")}
	swapped := timers.KeepAlive > timers.Hold
	if swapped {
		timers.KeepAlive, timers.Hold = timers.Hold, timers.KeepAlive
	}
	if timers.Hold < 3 || timers.KeepAlive == timers.Hold {
		c.leaveOut(s, "the hold time must be at least 3 s, and above the keepalive interval")
		return
	}
	if swapped {
		c.Remarkf(s.line, "taken as a keepalive of %d s and a hold time of %d s: FRR writes the two in the reverse of the order that it reads",
			timers.KeepAlive, timers.Hold)
	}
	for _, peer := range c.msdp.peers {
		peer.Timers = timers
	}
}

func (c *converter) msdpOriginator(s *statement) {
	if c.routable(s, "ADDRESS") {
		c.msdp.out.Global.OriginatingRP.Address = s.values["ADDRESS"]
	}
}

func (c *converter) msdpShutdown(*statement) {
	for _, peer := range c.msdp.peers {
		peer.Enabled = new(false)
	}
}

func (c *converter) finishMSDP() {
	m, meshes := &c.msdp, map[string]bool{}
	m.peers = map[netip.Addr]*migrate.Peer{}
	for _, s := range m.peerLines {
		peer := c.newPeer(s)
		if peer == nil {
			continue
		}
		switch earlier := m.peers[peer.Address]; {
		case earlier == nil:
			m.peers[peer.Address], m.out.Peers.List = peer, append(m.out.Peers.List, peer)
		case earlier.Source == peer.Source && (earlier.MeshGroup == "" || peer.MeshGroup == ""):
			// FRR 8 shows each member of a mesh group as a peer too.
			earlier.MeshGroup, earlier.AS = cmp.Or(earlier.MeshGroup, peer.MeshGroup), cmp.Or(earlier.AS, peer.AS)
		default:
			c.leaveOut(s, "%v is a peer already", peer.Address)
		}
		meshes[peer.MeshGroup] = true
	}
	for name, s := range m.meshSources {
		if !meshes[name] {
			c.leaveOut(s, "the mesh group has no member")
		}
	}
	for _, set := range m.settings {
		set()
	}
	if list := &c.Config.Routing.Protocols.List; len(m.peers) > 0 {
		*list = append(*list, migrate.Protocol{Type: "ietf-msdp:msdp", Name: "main", MSDP: &m.out})
	}
}

func (c *converter) newPeer(s *statement) *migrate.Peer {
	peer := &migrate.Peer{Address: s.values.address("PEER"), MeshGroup: s.values["MESH"], AS: s.values.number("AS")}
	sourceLine := s
	if peer.MeshGroup != "" {
		if sourceLine = c.msdp.meshSources[peer.MeshGroup]; sourceLine == nil {
			c.leaveOut(s, "the mesh group has no source, so FRR opens no session")
			return nil
		}
	}
	peer.Source = sourceLine.values.address("SOURCE")
	unicast := func(address netip.Addr) bool { return migrate.IsRoutable(address) || address.IsLinkLocalUnicast() }
	switch {
	case !unicast(peer.Address) || !unicast(peer.Source) || peer.Address == peer.Source:
		c.leaveOut(s, "the peer and the source must be two unicast addresses")
		return nil
	case peer.AS != 0:
		c.Remarkf(s.line, "peer-as counts only once bgpd sends its routes to mcastd over BMP")
	}
	return peer
}
