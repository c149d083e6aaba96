package msdp

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"mcastd/internal/hostaddr"
	"mcastd/kernel"
	"mcastd/kernel/tcp"
	"mcastd/models"
	"mcastd/models/schema"
	"mcastd/protocols/acl"
	"mcastd/protocols/bmp"
	"mcastd/protocols/keychain"
	"mcastd/protocols/limits"
)

const identity = "ietf-msdp:msdp"

// Config is the MSDP instance. The zero value means that there is none.
type Config struct {
	Enabled bool
	Name    string
	// OriginatingRP names the link whose address goes into our SAs. Empty means PIM's RP address.
	OriginatingRP string
	// OriginatingAddress goes into our SAs in place of OriginatingRP's, if it is valid.
	OriginatingAddress netip.Addr
	addresses          hostaddr.Policy
	filters            filters
	// SALimit caps the SAs learned from all peers. Zero means no cap.
	SALimit int
	// SSM holds the groups that have no SAs (RFC 4607 §5.2). Nil means none.
	SSM *acl.Policy
	BMP bmp.Config
	// Peers are in the order of their addresses.
	Peers []PeerConfig
}

// PeerConfig is one peer, with what it inherits from the global settings filled in.
type PeerConfig struct {
	Address netip.Addr
	Enabled bool
	// Source names the link whose address is our end. Empty means the link towards the peer.
	Source string
	// SourceAddress is our end in place of Source's, if it is valid.
	SourceAddress netip.Addr
	MeshGroup     string
	// AS is the peer's AS number, or zero if it is not given.
	AS uint32
	// DefaultFor holds the policies that permit the RPs for which this is a default peer.
	DefaultFor   []*acl.Policy
	filters      filters
	SALimit      int
	TTLThreshold uint8
	// At most one of Key and Chain is set.
	Key   keychain.Secret
	Chain *keychain.Chain
	// KeyUnused means that a key was given with no algorithm, which the model reads as no signatures.
	KeyUnused bool

	ConnectRetry, Hold, KeepAlive time.Duration
}

// ParseConfig reads the MSDP instance, with the ACLs and key chains that it names.
func ParseConfig(root *models.Root, bounds limits.Limits) (Config, error) {
	var names []string
	var node *models.Msdp
	if protocols := root.GetRouting().GetControlPlaneProtocols(); protocols != nil {
		for key, instance := range protocols.ControlPlaneProtocol {
			if key.Type == models.IETFRouting_ControlPlaneProtocol_msdp {
				names, node = append(names, key.Name), instance.Msdp
			}
		}
	}
	if len(names) == 0 {
		return Config{}, nil
	}
	if slices.Sort(names); len(names) > 1 {
		return Config{}, schema.Errorf(schema.ProtocolPath(identity, names[1]), "only one MSDP instance can run, and there is also %q", names[0])
	}
	p := parser{root: root, node: node, path: instancePath(names[0]), policies: make(map[string]*filter)}
	config := p.instance(names[0])
	if len(config.Peers) > bounds.Peers {
		p.fail(schema.Errorf(p.path+"/peers", "%d peers are more than the limit of %d, which --max-msdp-peers raises", len(config.Peers), bounds.Peers))
	}
	if p.err != nil {
		return Config{}, p.err
	}
	return config, nil
}

func instancePath(name string) string { return schema.ProtocolPath(identity, name) + "/msdp" }

// parser keeps the first error, so that its steps need no checks between them.
type parser struct {
	root     *models.Root
	node     *models.Msdp
	path     string
	policies map[string]*filter
	chains   keychain.Config
	// sourceAddress is the global one.
	sourceAddress netip.Addr
	err           error
}

func (p *parser) fail(err error) {
	if p.err == nil {
		p.err = err
	}
}

func (p *parser) instance(name string) Config {
	global := p.node.GetGlobal()
	config := Config{
		Enabled:       true,
		Name:          name,
		OriginatingRP: global.GetOriginatingRp().GetInterface(),
		addresses:     hostaddr.ParsePolicy(p.root),
		SALimit:       int(global.GetSaLimit()),
	}
	if rp := global.GetOriginatingRp(); rp != nil {
		path := p.path + "/global/originating-rp/address"
		if config.OriginatingAddress = p.ownAddress(path, rp.Address, "interface", rp.Interface); config.OriginatingAddress.IsLoopback() {
			p.fail(schema.Errorf(path, "peers drop SAs that name %v as their RP", config.OriginatingAddress))
		}
	}
	if global != nil {
		p.sourceAddress = p.ownAddress(p.path+"/global/source-address", global.SourceAddress, "tcp-connection-source", global.TcpConnectionSource)
	}
	if filter := global.GetSaFilter(); filter != nil {
		config.filters = p.filters(p.path+"/global", filter.In, filter.Out)
	}
	var err error
	config.SSM, err = acl.SSMRange(p.root, kernel.IPv4)
	p.fail(err)
	config.BMP, err = bmp.ParseConfig(p.path+"/bmp", p.node.GetBmp())
	p.fail(err)
	p.chains, err = keychain.ParseConfig(p.root)
	p.fail(err)

	defaults := p.defaultPeers()
	if peers := p.node.GetPeers(); peers != nil {
		for _, address := range slices.Sorted(maps.Keys(peers.Peer)) {
			peer := p.peer(address, peers.Peer[address])
			peer.DefaultFor = defaults[address]
			config.Peers = append(config.Peers, peer)
		}
	}
	slices.SortFunc(config.Peers, func(a, b PeerConfig) int { return a.Address.Compare(b.Address) })
	return config
}

// ownAddress reads an address that stands in place of a leaf which names a link.
func (p *parser) ownAddress(path string, text *string, linkLeaf string, link *string) netip.Addr {
	if text == nil {
		return netip.Addr{}
	}
	if link != nil {
		p.fail(schema.Errorf(path, "it stands in place of %s: set only one of the two", linkLeaf))
	}
	return p.unicast(path, *text)
}

func (p *parser) unicast(path, text string) netip.Addr {
	address, err := netip.ParseAddr(text)
	if err != nil || !address.Is4() || address.As4()[0] == 0 || address.As4()[0] >= 224 {
		p.fail(schema.Errorf(path, "%q must be a unicast IPv4 address with no zone", text))
	}
	return address
}

// source gives a peer's own setting of either kind precedence over the global ones.
func (p *parser) source(path string, node *models.MsdpPeersPeer, config *PeerConfig) {
	config.Source = node.GetTcpConnectionSource()
	config.SourceAddress = p.ownAddress(path+"/source-address", node.SourceAddress, "tcp-connection-source", node.TcpConnectionSource)
	if config.Source == "" && !config.SourceAddress.IsValid() {
		config.Source, config.SourceAddress = p.node.GetGlobal().GetTcpConnectionSource(), p.sourceAddress
	}
}

func (p *parser) policy(path string, name *string) *filter {
	if name == nil {
		return nil
	}
	if p.policies[*name] == nil {
		policy, err := acl.Resolve(p.root, path, name)
		p.fail(err)
		p.policies[*name] = newFilter(policy)
	}
	return p.policies[*name]
}

func (p *parser) filters(path string, in, out *string) filters {
	return filters{in: p.policy(path+"/sa-filter/in", in), out: p.policy(path+"/sa-filter/out", out)}
}

func (p *parser) defaultPeers() map[string][]*acl.Policy {
	if p.node.GetGlobal() == nil {
		return nil
	}
	defaults := make(map[string][]*acl.Policy)
	for _, key := range slices.SortedFunc(maps.Keys(p.node.Global.DefaultPeer), func(a, b models.MsdpGlobalDefaultPeerKey) int {
		return cmp.Or(cmp.Compare(a.PeerAddr, b.PeerAddr), cmp.Compare(a.PrefixPolicy, b.PrefixPolicy))
	}) {
		path := p.path + "/global/default-peer" + schema.Key("peer-addr", key.PeerAddr) + schema.Key("prefix-policy", key.PrefixPolicy)
		if p.node.GetPeers().GetPeer(key.PeerAddr) == nil {
			p.fail(schema.Errorf(path+"/peer-addr", "%s is not in the list of peers", key.PeerAddr))
		}
		if f := p.policy(path+"/prefix-policy", &key.PrefixPolicy); f != nil {
			defaults[key.PeerAddr] = append(defaults[key.PeerAddr], f.policy)
		}
	}
	return defaults
}

func (p *parser) peer(text string, node *models.MsdpPeersPeer) PeerConfig {
	path, global := p.path+"/peers/peer"+schema.Key("address", text), p.node.GetGlobal()
	config := PeerConfig{
		Address:      p.unicast(path+"/address", text),
		Enabled:      node.Enabled == nil || *node.Enabled,
		MeshGroup:    node.GetMeshGroup(),
		AS:           node.GetPeerAs(),
		SALimit:      int(node.GetSaLimit()),
		TTLThreshold: cmp.Or(node.GetTtlThreshold(), global.GetTtlThreshold(), 1),
	}
	if node.PeerAs != nil && config.AS == 0 {
		p.fail(schema.Errorf(path+"/peer-as", "AS 0 is reserved, and no BGP neighbour can have it"))
	}
	if node.MeshGroup != nil && config.MeshGroup == "" {
		p.fail(schema.Errorf(path+"/mesh-group", "the name must not be empty"))
	}
	if node.SaFilter != nil {
		config.filters = p.filters(path, node.SaFilter.In, node.SaFilter.Out)
	}
	p.source(path, node, &config)
	p.timers(path+"/timer", node.Timer, &config)
	if node.Authentication != nil {
		p.authentication(path+"/authentication", node.Authentication, &config)
	}
	return config
}

func (p *parser) timers(path string, node *models.MsdpPeersPeerTimer, config *PeerConfig) {
	// The getters return the model's default for a leaf that is not set.
	hold, keepAlive := node.GetHoldtimeInterval(), node.GetKeepaliveInterval()
	if keepAlive == 0 || keepAlive >= hold {
		note := ""
		if node.KeepaliveInterval == nil {
			note = " (the default)"
		}
		p.fail(schema.Errorf(path, "keepalive-interval %d%s must be below holdtime-interval %d, and above 0", keepAlive, note, hold))
	}
	config.ConnectRetry = time.Duration(node.GetConnectRetryInterval()) * time.Second
	config.Hold, config.KeepAlive = time.Duration(hold)*time.Second, time.Duration(keepAlive)*time.Second
}

func (p *parser) authentication(path string, node *models.MsdpPeersPeerAuthentication, config *PeerConfig) {
	switch {
	case node.KeyChain != nil:
		config.Chain = p.chain(path+"/key-chain", *node.KeyChain)
	case node.CryptoAlgorithm == models.IETFKeyChain_CryptoAlgorithm_UNSET:
		config.KeyUnused = node.Key != nil
	default:
		config.Key = keychain.Secret(node.GetKey())
		p.checkKey(path, node.CryptoAlgorithm.String(), config.Key)
	}
}

func (p *parser) chain(path, name string) *keychain.Chain {
	chain := p.chains[name]
	if chain == nil {
		p.fail(schema.Errorf(path, "there is no key chain named %q under /key-chains", name))
		return nil
	}
	for _, key := range chain.Keys {
		p.checkKey(keychain.KeyPath(name, key.ID), key.Algorithm, key.Secret)
	}
	return chain
}

func (p *parser) checkKey(path, algorithm string, key keychain.Secret) {
	if algorithm != "md5" {
		p.fail(schema.Errorf(path+"/crypto-algorithm", "MSDP can use only md5"))
	} else if len(key) == 0 || len(key) > tcp.MaxKeyLen {
		p.fail(schema.Errorf(path, "TCP MD5 needs a key of 1 to %d bytes", tcp.MaxKeyLen))
	}
}

// sourceByRoute reports whether the route to the peer chooses our end.
func (c *PeerConfig) sourceByRoute() bool { return c.Source == "" && !c.SourceAddress.IsValid() }
