package frr

import (
	"strings"
	"sync"

	"mcastd/kernel"
)

// command is a row of the tables below. It has one of opens, apply and lacks, or none if mcastd does what
// it asks with no setting.
type command struct {
	// syntax is as expand describes. $ip stands for ip or ipv6, and $igmp for igmp or mld.
	syntax string
	// key names the values that tell two lines of the command apart. A line replaces one with the same key.
	key string
	// keepsNo makes the line with "no" a setting of its own, where it otherwise only removes lines.
	keepsNo bool
	// adds makes a line amend an earlier one, where it otherwise replaces it.
	adds  bool
	only4 bool
	only6 bool

	opens blockKind
	apply func(*converter, *statement)
	// lacks says why the command is left out, unless usual finds that it asks for what mcastd does anyway.
	lacks string
	usual func(*statement) bool

	// shared marks what FRR's other daemons use too, and which gets no remark unless multicast uses it.
	shared bool
}

func is(name, value string) func(*statement) bool {
	return func(s *statement) bool { return s.values[name] == value }
}

func negated(s *statement) bool  { return s.no }
func asserted(s *statement) bool { return !s.no }

const (
	noAutoRP   = "mcastd has no Auto-RP yet; use a BSR or a static RP"
	noMLAG     = "mcastd has no MLAG"
	noProxy    = "mcastd has no IGMP proxy yet"
	noMRIB     = "mcastd follows the kernel's routes and cannot see zebra's multicast RIB; put such routes in the kernel table that multicast-table names"
	fixedTimer = "mcastd has RFC 7761's value, "

	uint32s  = "0-4294967295"
	sequence = "[seq SEQ:1-4294967295] <permit|deny> "
	source   = "source <address ADDRESS:address|interface INTERFACE|loopback|any>"
	bsrWords = "[priority PRIORITY:0-255|" + source + "]"
	rpWords  = "[priority PRIORITY:0-255|interval SECONDS:1-4294967295|" + source + "]"
	lookup   = "rpf-lookup-mode [urib-only|mrib-only|mrib-then-urib|lower-distance|longer-prefix] [group-list GROUPS|source-list SOURCES] [group-list GROUPS|source-list SOURCES]"
)

func usualLookup(s *statement) bool {
	return s.values.has("urib-only") || s.values.has("mrib-then-urib")
}

// topCommands stand outside every block.
var topCommands = []*command{
	{syntax: "interface NAME [vrf VRF]", opens: interfaceBlock, only4: true},
	{syntax: "router pim [vrf VRF]", opens: routerBlock, only4: true},
	{syntax: "router pim6 [vrf VRF]", opens: routerBlock, only6: true},
	{syntax: "vrf VRF", opens: vrfBlock, only4: true},
	{syntax: "route-map NAME <permit|deny> SEQ:1-65535", opens: routeMapBlock, key: "NAME SEQ", only4: true, shared: true, apply: (*converter).define},
	{syntax: "bfd", opens: bfdBlock, only4: true},
	{syntax: "<router <bgp|ospf|ospf6|rip|ripng|isis|openfabric|eigrp|babel>|line vty|key chain|mpls ldp|nexthop-group|pbr-map|segment-routing> ...", opens: otherBlock, only4: true},

	{syntax: "frr version VERSION ...", only4: true, shared: true, apply: (*converter).version},
	{syntax: "$ip prefix-list NAME " + sequence + "<any|PREFIX:prefix [ge GE:0-128] [le LE:0-128]|PREFIX:prefix le LE:0-128 ge GE:0-128>",
		key: "NAME SEQ permit PREFIX GE LE", shared: true, apply: (*converter).define},
	{syntax: "access-list NAME " + sequence + accessWords("ip"), key: accessKey, only4: true, shared: true, apply: (*converter).define},
	{syntax: "ipv6 access-list NAME " + sequence + accessWords("ipv6"), key: accessKey, only6: true, shared: true, apply: (*converter).define},
	{syntax: "<$ip prefix-list NAME description|[ipv6] access-list NAME remark> ...", shared: true},
	{syntax: "$ip prefix-list NAME ...", key: ownLine, shared: true, apply: (*converter).define},
	{syntax: "access-list NAME ...", key: ownLine, only4: true, shared: true, apply: (*converter).define},
	{syntax: "ipv6 access-list NAME ...", key: ownLine, only6: true, shared: true, apply: (*converter).define},
}

const accessKey = "NAME SEQ permit PREFIX exact-match SOURCE SOURCEMASK GROUP GROUPMASK"

func accessWords(protocol string) string {
	return "<any|PREFIX:prefix [exact-match]|[host] GROUP:address|GROUP:address GROUPMASK:address|" + protocol +
		" <any|host SOURCE:address|SOURCE:address SOURCEMASK:address> <any|host GROUP:address|GROUP:address GROUPMASK:address>>"
}

// vrfCommands stand at the top or in a vrf block. So do routerCommands, after "ip pim" or "ip".
var vrfCommands = []*command{
	{syntax: "$ip mroute PREFIX:prefix NEXTHOP [DISTANCE:1-255]", key: "PREFIX NEXTHOP", lacks: noMRIB},
	{syntax: "ip multicast " + lookup, only4: true, lacks: noMRIB, usual: usualLookup},
	{syntax: "$ip $igmp watermark-warn COUNT:1-65535", lacks: "mcastd warns only at a limit; set max-groups, or alert on the count of groups"},
}

// routerCommands stand in router pim and router pim6.
var routerCommands = []*command{
	{syntax: "rp ADDRESS:address [RANGE:prefix]", key: "ADDRESS RANGE", apply: (*converter).staticRP},
	{syntax: "rp ADDRESS:address prefix-list LIST", key: "ADDRESS", apply: (*converter).staticRP},
	{syntax: "bsr candidate-bsr " + bsrWords + bsrWords, adds: true, apply: (*converter).candidateBSR},
	{syntax: "bsr candidate-rp " + rpWords + rpWords + rpWords, keepsNo: true, adds: true, apply: (*converter).candidateRP},
	{syntax: "bsr candidate-rp group RANGE:prefix", key: "RANGE", apply: (*converter).candidateGroup},
	{syntax: "ssm prefix-list LIST", apply: (*converter).ssmRange},
	{syntax: "spt-switchover infinity-and-beyond [prefix-list LIST]", apply: (*converter).sptSwitch},
	{syntax: "join-prune-interval SECONDS:1-65535", apply: (*converter).familyJoinInterval},
	{syntax: "ecmp [rebalance]"},
	{syntax: "embedded-rp", only6: true},
	{syntax: "embedded-rp <group-list LIST|limit COUNT:1-4294967295>", key: "limit", only6: true, lacks: "mcastd takes every embedded RP"},
	{syntax: "send-v6-secondary", keepsNo: true, lacks: "mcastd's Hellos list IPv6 addresses wherever a neighbour may need them", usual: asserted},
	{syntax: "autorp discovery", keepsNo: true, lacks: noAutoRP, usual: negated},
	{syntax: "autorp <announce|send-rp-discovery> ...", key: ownLine, lacks: noAutoRP},
	{syntax: "keep-alive-timer SECONDS:1-65535", lacks: fixedTimer + "210 s", usual: is("SECONDS", "210")},
	{syntax: "rp keep-alive-timer SECONDS:1-65535", lacks: "mcastd has RFC 7761's timers at the RP", usual: is("SECONDS", "210")},
	{syntax: "register-suppress-time SECONDS:1-65535", lacks: fixedTimer + "60 s", usual: is("SECONDS", "60")},
	{syntax: "register-accept-list LIST", lacks: "mcastd has no filter of Registers yet, and takes them for every source"},
	{syntax: "join-filter route-map MAP", lacks: "mcastd has no filter of PIM Joins yet, and takes them all"},
	{syntax: "dm prefix-list LIST", lacks: "in mcastd, every group with no RP is dense"},
	{syntax: "packets COUNT:1-255", lacks: "it tunes pimd's event loop, and mcastd needs no such setting"},
	{syntax: lookup, key: "GROUPS SOURCES", lacks: noMRIB, usual: usualLookup},
	{syntax: "mlag ...", lacks: noMLAG},
	{syntax: "ssmpingd [ADDRESS:address]", key: "ADDRESS", lacks: "mcastd does not answer ssmping; run a separate ssmpingd"},

	{syntax: "msdp peer PEER:address source SOURCE:address [as AS:1-4294967295]", key: "PEER", only4: true, apply: (*converter).msdpPeer},
	{syntax: "msdp peer PEER:address password KEY", key: "PEER", only4: true, apply: peerSetting((*converter).msdpPassword)},
	{syntax: "msdp peer PEER:address sa-filter LIST <in|out>", key: "PEER in", only4: true, apply: peerSetting((*converter).msdpFilter)},
	{syntax: "msdp peer PEER:address sa-limit COUNT:1-4294967294", key: "PEER", only4: true, apply: peerSetting((*converter).msdpLimit)},
	{syntax: "msdp mesh-group MESH member PEER:address", key: "MESH PEER", only4: true, apply: (*converter).msdpPeer},
	{syntax: "msdp mesh-group MESH source SOURCE:address", key: "MESH", only4: true, apply: (*converter).meshSource},
	{syntax: "msdp timers KEEPALIVE:1-65535 HOLD:1-65535 [RETRY:1-65535]", only4: true, apply: msdpSetting((*converter).msdpTimers)},
	{syntax: "msdp originator-id ADDRESS:address", only4: true, apply: msdpSetting((*converter).msdpOriginator)},
	{syntax: "msdp shutdown", only4: true, apply: msdpSetting((*converter).msdpShutdown)},
	{syntax: "msdp log <neighbor-events|sa-events>", only4: true},
}

var interfaceCommands = []*command{
	{syntax: "$ip address ADDRESS:prefix [label LABEL]", key: "ADDRESS", shared: true, apply: (*converter).linkAddress},
	{syntax: "$ip mroute OUT GROUP:group [SOURCE:address]", key: "OUT GROUP SOURCE", apply: (*converter).staticRoute},

	{syntax: "$ip pim [sm|ssm|dm|sm-dm]", keepsNo: true, adds: true, apply: (*converter).enablePIM},
	{syntax: "$ip pim passive", apply: (*converter).passive},
	{syntax: "$ip pim drpriority PRIORITY:" + uint32s, apply: pimSetting(drPriority)},
	{syntax: "$ip pim hello SECONDS:1-65535 [HOLD:1-65535]", apply: (*converter).hello},
	{syntax: "$ip pim join-prune-interval SECONDS:5-600", apply: pimSetting(joinInterval)},
	{syntax: "$ip pim override-interval MILLISECONDS:0-65535", apply: pimSetting(overrideInterval)},
	{syntax: "$ip pim bsm", keepsNo: true, apply: (*converter).bsm},
	{syntax: "$ip pim bfd [MULTIPLIER:2-255 RECEIVE:1-65535 TRANSMIT:1-65535]", keepsNo: true, adds: true, apply: (*converter).bfd},
	{syntax: "$ip pim bfd profile PROFILE", apply: (*converter).bfd},
	{syntax: "$ip pim unicast-bsm", keepsNo: true, apply: (*converter).unicastBSM},
	{syntax: "$ip pim assert-interval MILLISECONDS:1000-86400000", lacks: fixedTimer + "180 s", usual: is("MILLISECONDS", "180000")},
	{syntax: "$ip pim assert-override-interval MILLISECONDS:1000-86400000", lacks: fixedTimer + "3 s", usual: is("MILLISECONDS", "3000")},
	{syntax: "$ip pim allow-rp [rp-list LIST]", lacks: "mcastd drops a Join that names another RP than its own"},
	{syntax: "$ip pim allowed-neighbors prefix-list LIST", lacks: "mcastd has no filter of neighbours yet; filter IP protocol 103 in the firewall"},
	{syntax: "$ip pim use-source ADDRESS:address", lacks: "mcastd chooses the address of its Hellos itself; register-source sets that of Registers"},
	{syntax: "$ip pim active-active", lacks: noMLAG},
	{syntax: "$ip multicast boundary oil LIST", apply: (*converter).boundary},
	{syntax: "ip multicast boundary LIST", only4: true, apply: (*converter).boundary},

	{syntax: "$ip $igmp", keepsNo: true, adds: true, apply: (*converter).enableMembership},
	{syntax: "ip igmp version VERSION:2-3", only4: true, apply: (*converter).memberVersion},
	{syntax: "ipv6 mld version VERSION:1-2", only6: true, apply: (*converter).memberVersion},
	{syntax: "$ip $igmp query-interval SECONDS:1-65535", apply: memberTimer((*converter).queryInterval)},
	{syntax: "$ip $igmp <query-max-response-time|query-max-response-time-dsec> TENTHS:1-65535", apply: memberTimer((*converter).responseTime)},
	{syntax: "$ip $igmp last-member-query-interval TENTHS:1-65535", apply: memberTimer((*converter).lastMemberInterval)},
	{syntax: "$ip $igmp last-member-query-count COUNT:1-255", apply: memberTimer((*converter).lastMemberCount)},
	{syntax: "$ip $igmp robustness COUNT:1-255", apply: memberTimer((*converter).robustness)},
	{syntax: "$ip $igmp require-router-alert", apply: memberSetting((*converter).routerAlert)},
	{syntax: "$ip $igmp immediate-leave", apply: memberSetting((*converter).immediateLeave)},
	{syntax: "$ip $igmp max-groups COUNT:" + uint32s, apply: memberSetting((*converter).maxGroups)},
	{syntax: "$ip $igmp access-list LIST", apply: memberSetting((*converter).memberFilter)},
	{syntax: "$ip $igmp route-map MAP", apply: memberSetting((*converter).memberFilter)},
	{syntax: "$ip $igmp <join|join-group> GROUP:group [SOURCE:address]", key: "GROUP SOURCE", apply: (*converter).localGroup},
	{syntax: "$ip $igmp static-group GROUP:group [SOURCE:address]", key: "GROUP SOURCE", apply: (*converter).localGroup},
	{syntax: "$ip $igmp max-sources COUNT:" + uint32s, usual: is("COUNT", "4294967295"),
		lacks: "mcastd has no limit for each group; max-group-sources limits the sources of all groups together"},
	{syntax: "ip igmp proxy", only4: true, lacks: noProxy},
	{syntax: "ip igmp proxy route-map MAP", only4: true, lacks: noProxy},
	{syntax: "ip igmp generate-query-once [version VERSION:2-3]", only4: true, lacks: "it is an action; mcastctl clear igmp groups sends a query"},
}

var routeMapCommands = []*command{
	{syntax: "match $ip multicast-group <ADDRESS:address|prefix-list LIST>", key: "prefix-list", shared: true, apply: (*converter).clause},
	{syntax: "match $ip multicast-source <ADDRESS:address|prefix-list LIST>", key: "prefix-list", shared: true, apply: (*converter).clause},
	{syntax: "match multicast-interface INTERFACE", only4: true, shared: true, apply: (*converter).clause},
	{syntax: "match multicast-source-interface INTERFACE", only4: true, shared: true, apply: (*converter).clause},
	{syntax: "<match|call|continue|on-match> ...", key: ownLine, only4: true, shared: true, apply: (*converter).clause},
}

var bfdCommands = []*command{
	{syntax: "profile NAME", key: "NAME", opens: profileBlock, only4: true, shared: true, apply: (*converter).define},
	{syntax: "peer ...", opens: bfdPeerBlock, only4: true},
}

var profileCommands = []*command{
	{syntax: "detect-multiplier MULTIPLIER:1-255", only4: true, shared: true, apply: (*converter).clause},
	{syntax: "receive-interval RECEIVE:10-4294967", only4: true, shared: true, apply: (*converter).clause},
	{syntax: "transmit-interval TRANSMIT:10-4294967", only4: true, shared: true, apply: (*converter).clause},
	{syntax: "<detect-multiplier|receive-interval|transmit-interval|echo-mode|passive-mode|shutdown|authentication> ...",
		key: ownLine, only4: true, shared: true, apply: (*converter).clause},
}

// In a peer of bfdd, profile names a profile and opens none.
var bfdPeerCommands = []*command{{syntax: "profile NAME", only4: true, shared: true}}

var otherCommands = []*command{{syntax: "address-family $family multicast", lacks: noMRIB}}

// grammar has the forms that each kind of block takes.
var grammar = sync.OnceValue(func() map[blockKind][]*form {
	forms := map[blockKind][]*form{}
	add := func(kind blockKind, commands []*command, before func(syntax string) string) {
		for _, c := range commands {
			forms[kind] = append(forms[kind], c.forms(before(c.syntax))...)
		}
	}
	for kind, commands := range map[blockKind][]*command{
		topBlock: topCommands, vrfBlock: vrfCommands, routerBlock: routerCommands, interfaceBlock: interfaceCommands,
		routeMapBlock: routeMapCommands, bfdBlock: bfdCommands, profileBlock: profileCommands, bfdPeerBlock: bfdPeerCommands,
		otherBlock: otherCommands,
	} {
		add(kind, commands, func(string) string { return "" })
	}
	// FRR had no router pim before 10.2.
	add(vrfBlock, routerCommands, func(syntax string) string {
		if strings.HasPrefix(syntax, "msdp") || strings.HasPrefix(syntax, "ssmpingd") {
			return "$ip "
		}
		return "$ip pim "
	})
	forms[topBlock] = append(forms[topBlock], forms[vrfBlock]...)
	return forms
})

var families = []kernel.Family{kernel.IPv4, kernel.IPv6}

var spellings = map[kernel.Family]*strings.Replacer{
	kernel.IPv4: strings.NewReplacer("$family", "ipv4", "$ip", "ip", "$igmp", "igmp"),
	kernel.IPv6: strings.NewReplacer("$family", "ipv6", "$ip", "ipv6", "$igmp", "mld"),
}

func (c *command) forms(before string) (forms []*form) {
	for _, family := range families {
		if family == kernel.IPv4 && c.only6 || family == kernel.IPv6 && c.only4 {
			continue
		}
		for _, tokens := range expand(spellings[family].Replace(before + c.syntax)) {
			forms = append(forms, &form{c, family, tokens})
		}
	}
	return forms
}
