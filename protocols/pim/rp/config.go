package rp

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"mcastd/internal/hostaddr"
	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/schema"
	"mcastd/protocols/acl"
	"mcastd/protocols/pim/base"
)

// Config is the RP configuration of one family.
type Config struct {
	Static []Static
	// SSM holds the groups that have no RP. Nil means none.
	SSM *acl.Policy
	// BSR is nil unless this router is a candidate BSR.
	BSR        *CandidateBSR
	Candidates []CandidateRP
	// Borders names the links at the edge of the bootstrap domain.
	Borders map[string]bool
	Timers  Timers

	addresses hostaddr.Policy
}

// Static is a configured RP.
type Static struct {
	Address netip.Addr
	Mode    Mode
	// Groups is nil for all groups.
	Groups *acl.Policy
	// Override puts the RP before any that is learned, however long its prefix.
	Override bool
}

// Identity says which address a candidate candidates: Address, or else one of Link.
type Identity struct {
	Address netip.Addr
	Link    string
}

// CandidateBSR is this router as a candidate bootstrap router.
type CandidateBSR struct {
	Identity
	Priority    uint8
	HashMaskLen uint8
}

// CandidateRP is one address of this router as a candidate RP.
type CandidateRP struct {
	Identity
	Mode     Mode
	Priority uint8
	// Groups is nil for all groups.
	Groups     *acl.Policy
	PolicyName string
}

// Timers are the intervals of RFC 5059 §5. Zero stands for the default.
type Timers struct {
	BootstrapPeriod, MinInterval, AdvertisementPeriod time.Duration
}

const (
	defaultPeriod      = time.Minute
	defaultMinInterval = 10 * time.Second
)

func (t Timers) withDefaults() Timers {
	t.BootstrapPeriod = cmp.Or(t.BootstrapPeriod, defaultPeriod)
	t.MinInterval = cmp.Or(t.MinInterval, min(defaultMinInterval, t.BootstrapPeriod))
	t.AdvertisementPeriod = cmp.Or(t.AdvertisementPeriod, defaultPeriod)
	return t
}

func (t Timers) bootstrapTimeout() time.Duration { return 2*t.BootstrapPeriod + 10*time.Second }
func (t Timers) zoneTimeout() time.Duration      { return 10 * t.bootstrapTimeout() }

// maxBackoff bounds C_RP_Adv_Backoff. It shrinks with BS_Min_Interval, so that three
// advertisements still reach a new BSR before its second message.
func (t Timers) maxBackoff() time.Duration { return min(3*time.Second, t.MinInterval*3/10) }

// minRPHoldtime is the least that a BSR announces: over 2.5 periods (RFC 5059 §3.3). With a short period
// that is too little, since a mapping must last until its one refresh at BS_Timeout, and from there until
// the next BSR has announced its RP set.
func (t Timers) minRPHoldtime() uint16 {
	const longestOverride = 23 * time.Second
	takeover := max(t.bootstrapTimeout(), longestOverride+t.MinInterval)
	return max(holdtime(t.BootstrapPeriod), uint16(takeover/time.Second)) + 1
}

// holdtime is 2.5 periods in whole seconds, rounded up.
func holdtime(period time.Duration) uint16 { return uint16((5*period/time.Second + 1) / 2) }

func seconds(count uint16) time.Duration { return time.Duration(count) * time.Second }

// parser keeps the first refusal.
type parser struct {
	root   *models.Root
	family kernel.Family
	config Config
	err    error
}

// ParseConfig reads a family's rp container, its SSM range and its bsr-border interfaces.
func ParseConfig(root *models.Root, family kernel.Family) (Config, error) {
	identity := base.FamilyIdentity(family)
	pim := root.GetRouting().GetControlPlaneProtocols().GetPim()
	node, path := pim.GetAddressFamily(identity).GetRp(), containerPath(family)

	p := parser{root: root, family: family, config: Config{Borders: map[string]bool{}, addresses: hostaddr.ParsePolicy(root)}}
	p.config.SSM, p.err = acl.SSMRange(root, family)
	p.staticRPs(path+"/static-rp", node.GetStaticRp())
	p.candidateBSR(path+"/bsr/bsr-candidate", node.GetBsr().GetBsrCandidate())
	p.candidateRPs(path+"/bsr/rp-candidate", node.GetBsr().GetRpCandidate())
	p.timers(path+"/bsr/timers", node.GetBsr().GetTimers())
	if interfaces := pim.GetInterfaces(); interfaces != nil {
		for name, entry := range interfaces.Interface {
			if entry.GetAddressFamily(identity).GetBsrBorder() {
				p.config.Borders[name] = true
			}
		}
	}
	return p.config, p.err
}

func containerPath(family kernel.Family) string {
	return base.FamilyPath(family) + "/rp"
}

func (p *parser) refuse(path, format string, args ...any) {
	if p.err == nil {
		p.err = schema.Errorf(path, format, args...)
	}
}

func (p *parser) address(path, text string) netip.Addr {
	address, err := netip.ParseAddr(text)
	if err != nil || !p.family.Has(address) || !isRoutable(address) {
		p.refuse(path, "%q is not an %v unicast address that other routers could reach", text, p.family)
	}
	return address
}

func (p *parser) policy(path string, name *string) *acl.Policy {
	policy, err := acl.Resolve(p.root, path+"/policy-name", name)
	p.err = cmp.Or(p.err, err)
	if len(permittedRanges(policy, p.family)) > maxMappings {
		p.refuse(path+"/policy-name", "ACL %q permits more than %d ranges of groups", *name, maxMappings)
	}
	return policy
}

// staticMode is any of the four generated forms of the grouping static-rp-attributes.
type staticMode = models.PimAddressFamilyRpStaticRpIpv4RpSm

func (p *parser) staticRPs(path string, node *models.PimAddressFamilyRpStaticRp) {
	if node == nil {
		return
	}
	for _, key := range slices.Sorted(maps.Keys(node.Ipv4Rp)) {
		p.staticRP(path+"/ipv4-rp", key, node.Ipv4Rp[key].Sm, (*staticMode)(node.Ipv4Rp[key].Bidir))
	}
	for _, key := range slices.Sorted(maps.Keys(node.Ipv6Rp)) {
		p.staticRP(path+"/ipv6-rp", key, (*staticMode)(node.Ipv6Rp[key].Sm), (*staticMode)(node.Ipv6Rp[key].Bidir))
	}
}

func (p *parser) staticRP(list, key string, sparse, bidir *staticMode) {
	path := list + schema.Key("rp-address", key)
	address := p.address(path, key)
	add := func(mode Mode, path string, node *staticMode) {
		if node != nil {
			p.config.Static = append(p.config.Static, Static{
				Address: address, Mode: mode, Groups: p.policy(path, node.PolicyName), Override: node.GetOverride(),
			})
		}
	}
	if sparse == nil && bidir == nil {
		sparse = &staticMode{}
	}
	add(Sparse, path+"/sm", sparse)
	add(Bidir, path+"/bidir", bidir)
}

func (p *parser) candidateBSR(path string, node *models.PimAddressFamilyRpBsrBsrCandidate) {
	if node == nil {
		return
	}
	bsr := &CandidateBSR{Priority: node.GetPriority(), HashMaskLen: node.GetHashMaskLength()}
	switch {
	case node.Interface != nil:
		bsr.Link = *node.Interface
	case node.Ipv4Address != nil:
		bsr.Address = p.address(path+"/ipv4-address", *node.Ipv4Address)
	case node.Ipv6Address != nil:
		bsr.Address = p.address(path+"/ipv6-address", *node.Ipv6Address)
	default:
		p.refuse(path, "a candidate BSR needs an interface or an %v-address", p.family)
	}
	if int(bsr.HashMaskLen) > p.family.Bits() {
		p.refuse(path+"/hash-mask-length", "%d is more than the %d bits of an %v address", bsr.HashMaskLen, p.family.Bits(), p.family)
	}
	p.config.BSR = bsr
}

type candidateNode interface {
	GetMode() models.E_IETFPimRp_RpMode
	GetPriority() uint8
	GetPolicyName() string
}

func (p *parser) candidateRPs(path string, node *models.PimAddressFamilyRpBsrRpCandidate) {
	if node == nil {
		return
	}
	for _, key := range slices.Sorted(maps.Keys(node.Interface)) {
		entry := node.Interface[key]
		p.candidateRP(path+"/interface"+schema.Key("name", key), Identity{Link: key}, entry, entry.PolicyName)
	}
	for _, key := range slices.Sorted(maps.Keys(node.Ipv4Address)) {
		entry, path := node.Ipv4Address[key], path+"/ipv4-address"+schema.Key("address", key)
		p.candidateRP(path, Identity{Address: p.address(path, key)}, entry, entry.PolicyName)
	}
	for _, key := range slices.Sorted(maps.Keys(node.Ipv6Address)) {
		entry, path := node.Ipv6Address[key], path+"/ipv6-address"+schema.Key("address", key)
		p.candidateRP(path, Identity{Address: p.address(path, key)}, entry, entry.PolicyName)
	}
}

func (p *parser) candidateRP(path string, identity Identity, node candidateNode, policy *string) {
	p.config.Candidates = append(p.config.Candidates, CandidateRP{
		Identity: identity, Mode: modeOf(node.GetMode() == models.IETFPimRp_RpMode_rp_bidir),
		Priority: node.GetPriority(), Groups: p.policy(path, policy), PolicyName: node.GetPolicyName(),
	})
}

func (p *parser) timers(path string, node *models.PimAddressFamilyRpBsrTimers) {
	if node.GetMinimumInterval() > node.GetBootstrapPeriod() {
		p.refuse(path, "minimum-interval %d must not exceed bootstrap-period %d", node.GetMinimumInterval(), node.GetBootstrapPeriod())
	}
	p.config.Timers = Timers{
		BootstrapPeriod:     seconds(node.GetBootstrapPeriod()),
		MinInterval:         seconds(node.GetMinimumInterval()),
		AdvertisementPeriod: seconds(node.GetAdvertisementPeriod()),
	}
}
