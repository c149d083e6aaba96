package migrate

// PIM is PIM in both families.
type PIM struct {
	Families   []*PIMFamily `yaml:"address-family,omitempty"`
	Interfaces struct {
		List []PIMInterface `yaml:"interface,omitempty"`
	} `yaml:"interfaces,omitempty"`
}

// PIMFamily is what holds for a family on all interfaces.
type PIMFamily struct {
	Family string    `yaml:"address-family"`
	Dense  *Presence `yaml:"dm,omitempty"`
	Sparse struct {
		ASM struct {
			SPTSwitch struct {
				Infinity *Policy `yaml:"infinity,omitempty"`
			} `yaml:"spt-switch,omitempty"`
		} `yaml:"asm,omitempty"`
		SSM struct {
			Range string `yaml:"range-policy,omitempty"`
		} `yaml:"ssm,omitempty"`
	} `yaml:"sm,omitempty"`
	RP struct {
		Static struct {
			IPv4 []StaticRP `yaml:"ipv4-rp,omitempty"`
			IPv6 []StaticRP `yaml:"ipv6-rp,omitempty"`
		} `yaml:"static-rp,omitempty"`
		BSR BSR `yaml:"bsr,omitempty"`
	} `yaml:"rp,omitempty"`
}

// Policy names an ACL, or none for all groups.
type Policy struct {
	Name string `yaml:"policy-name,omitempty"`
}

// StaticRP is an RP of sparse mode.
type StaticRP struct {
	Address string `yaml:"rp-address"`
	Groups  Policy `yaml:"sm"`
}

// BSR holds this router's candidacies.
type BSR struct {
	Candidate *CandidateBSR `yaml:"bsr-candidate,omitempty"`
	RPs       struct {
		Interface []CandidateRP `yaml:"interface,omitempty"`
		IPv4      []CandidateRP `yaml:"ipv4-address,omitempty"`
		IPv6      []CandidateRP `yaml:"ipv6-address,omitempty"`
	} `yaml:"rp-candidate,omitempty"`
	Timers struct {
		Advertisement uint32 `yaml:"advertisement-period,omitempty"`
	} `yaml:"timers,omitempty"`
}

// CandidateBSR has either an interface or an address.
type CandidateBSR struct {
	Interface string  `yaml:"interface,omitempty"`
	IPv4      string  `yaml:"ipv4-address,omitempty"`
	IPv6      string  `yaml:"ipv6-address,omitempty"`
	HashMask  int     `yaml:"hash-mask-length"`
	Priority  *uint32 `yaml:"priority,omitempty"`
}

// CandidateRP has either an interface or an address.
type CandidateRP struct {
	Interface string  `yaml:"name,omitempty"`
	Address   string  `yaml:"address,omitempty"`
	Priority  *uint32 `yaml:"priority,omitempty"`
	Groups    string  `yaml:"policy-name,omitempty"`
}

// PIMInterface is an interface that runs PIM.
type PIMInterface struct {
	Name     string     `yaml:"name"`
	Families []*PIMLink `yaml:"address-family"`
}

// PIMLink is PIM on one interface in one family.
type PIMLink struct {
	Family string `yaml:"address-family"`
	Sparse struct {
		Passive Empty `yaml:"passive,omitempty"`
	} `yaml:"sm"`
	Dense            *Presence `yaml:"dm,omitempty"`
	DRPriority       *uint32   `yaml:"dr-priority,omitempty"`
	HelloInterval    uint32    `yaml:"hello-interval,omitempty"`
	HelloHoldtime    uint32    `yaml:"hello-holdtime,omitempty"`
	JoinInterval     uint32    `yaml:"jp-interval,omitempty"`
	OverrideInterval *uint32   `yaml:"override-interval,omitempty"`
	BSRBorder        bool      `yaml:"bsr-border,omitempty"`
	BFD              BFD       `yaml:"bfd,omitempty"`
}

// BFD has its intervals in microseconds.
type BFD struct {
	Enabled    bool   `yaml:"enabled,omitempty"`
	Multiplier uint32 `yaml:"local-multiplier,omitempty"`
	Both       uint32 `yaml:"min-interval,omitempty"`
	Transmit   uint32 `yaml:"desired-min-tx-interval,omitempty"`
	Receive    uint32 `yaml:"required-min-rx-interval,omitempty"`
}
