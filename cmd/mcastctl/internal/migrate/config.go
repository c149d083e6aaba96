package migrate

import (
	"net/netip"

	"mcastd/kernel"
)

// Config is the part of the models that the converters write. A zero field is left out.
type Config struct {
	Interfaces struct {
		List []*Interface `yaml:"interface,omitempty"`
	} `yaml:"interfaces,omitempty"`
	ACLs struct {
		List []ACL `yaml:"acl,omitempty"`
	} `yaml:"acls,omitempty"`
	Routing struct {
		Protocols struct {
			PIM  PIM        `yaml:"pim,omitempty"`
			List []Protocol `yaml:"control-plane-protocol,omitempty"`
		} `yaml:"control-plane-protocols,omitempty"`
		Multicast struct {
			Static struct {
				List []*Route `yaml:"route,omitempty"`
			} `yaml:"static-routes,omitempty"`
		} `yaml:"multicast,omitempty"`
	} `yaml:"routing,omitempty"`

	interfaces map[string]*Interface
	routes     map[routeKey]*Route
	aclRules   map[string]namedRules
}

// Presence is a container that means something by being there.
type Presence struct{}

// Empty is a leaf of the type empty.
type Empty bool

// MarshalYAML writes [null] (RFC 7951 §6.9).
func (Empty) MarshalYAML() (any, error) { return []*Presence{nil}, nil }

// Interface is an entry of /interfaces.
type Interface struct {
	Name string    `yaml:"name"`
	Type string    `yaml:"type"`
	IPv4 *Presence `yaml:"ipv4,omitempty"`
	IPv6 *Presence `yaml:"ipv6,omitempty"`
}

// Declare lists an interface under /interfaces, which a protocol needs before it can name it. The
// entry sets nothing on the link.
func (c *Config) Declare(name string, family kernel.Family) {
	entry := c.interfaces[name]
	if entry == nil {
		entry = &Interface{Name: name, Type: "iana-if-type:ethernetCsmacd"}
		if name == "lo" {
			entry.Type = "iana-if-type:softwareLoopback"
		}
		if c.interfaces == nil {
			c.interfaces = map[string]*Interface{}
		}
		c.interfaces[name], c.Interfaces.List = entry, append(c.Interfaces.List, entry)
	}
	if family == kernel.IPv4 {
		entry.IPv4 = &Presence{}
	} else {
		entry.IPv6 = &Presence{}
	}
}

// Protocol is the instance of IGMP, MLD or MSDP.
type Protocol struct {
	Type string      `yaml:"type"`
	Name string      `yaml:"name"`
	IGMP *Membership `yaml:"igmp,omitempty"`
	MLD  *Membership `yaml:"mld,omitempty"`
	MSDP *MSDP       `yaml:"msdp,omitempty"`
}

// Membership is IGMP or MLD.
type Membership struct {
	Interfaces struct {
		Version     uint32             `yaml:"version,omitempty"`
		RouterAlert bool               `yaml:"require-router-alert"`
		List        []*MemberInterface `yaml:"interface"`
	} `yaml:"interfaces"`
}

// MemberInterface is an interface of IGMP or MLD. Times are in seconds.
type MemberInterface struct {
	Name           string        `yaml:"interface-name"`
	Version        uint32        `yaml:"version,omitempty"`
	QueryInterval  uint32        `yaml:"query-interval,omitempty"`
	ResponseTime   uint32        `yaml:"query-max-response-time,omitempty"`
	LastMember     uint32        `yaml:"last-member-query-interval,omitempty"`
	Robustness     uint32        `yaml:"robustness-variable,omitempty"`
	RouterAlert    bool          `yaml:"require-router-alert,omitempty"`
	ImmediateLeave Empty         `yaml:"immediate-leave,omitempty"`
	MaxGroups      *uint32       `yaml:"max-groups,omitempty"`
	GroupPolicy    string        `yaml:"group-policy,omitempty"`
	Joins          []string      `yaml:"join-group,omitempty"`
	StaticGroups   []StaticGroup `yaml:"static-group,omitempty"`
}

// StaticGroup has the source * for any source.
type StaticGroup struct {
	Group  string `yaml:"group-addr"`
	Source string `yaml:"source-addr"`
}

// AddMembership adds IGMP or MLD, if there are interfaces. They default to the newest version and to no
// check of the Router Alert option, unlike the model.
func (c *Config) AddMembership(family kernel.Family, interfaces []*MemberInterface) {
	if len(interfaces) == 0 {
		return
	}
	membership := &Membership{}
	membership.Interfaces.List = interfaces
	protocol := Protocol{Type: "ietf-igmp-mld:mld", Name: "main", MLD: membership}
	if family == kernel.IPv4 {
		membership.Interfaces.Version = 3
		protocol = Protocol{Type: "ietf-igmp-mld:igmp", Name: "main", IGMP: membership}
	}
	for _, entry := range interfaces {
		c.Declare(entry.Name, family)
	}
	c.Routing.Protocols.List = append(c.Routing.Protocols.List, protocol)
}

// MSDP is the instance of MSDP.
type MSDP struct {
	Global struct {
		OriginatingRP struct {
			Address string `yaml:"address,omitempty"`
		} `yaml:"originating-rp,omitempty"`
	} `yaml:"global,omitempty"`
	Peers struct {
		List []*Peer `yaml:"peer"`
	} `yaml:"peers"`
}

// Peer is a peer of MSDP.
type Peer struct {
	Address        netip.Addr `yaml:"address"`
	Source         netip.Addr `yaml:"source-address"`
	Enabled        *bool      `yaml:"enabled,omitempty"`
	MeshGroup      string     `yaml:"mesh-group,omitempty"`
	AS             uint32     `yaml:"peer-as,omitempty"`
	SALimit        uint32     `yaml:"sa-limit,omitempty"`
	Authentication struct {
		Key       string `yaml:"key,omitempty"`
		Algorithm string `yaml:"crypto-algorithm,omitempty"`
	} `yaml:"authentication,omitempty"`
	Filter struct {
		In  string `yaml:"in,omitempty"`
		Out string `yaml:"out,omitempty"`
	} `yaml:"sa-filter,omitempty"`
	Timers PeerTimers `yaml:"timer,omitempty"`
}

// PeerTimers are in seconds.
type PeerTimers struct {
	KeepAlive uint32 `yaml:"keepalive-interval,omitempty"`
	Hold      uint32 `yaml:"holdtime-interval,omitempty"`
	Retry     uint32 `yaml:"connect-retry-interval,omitempty"`
}
