package rules

import (
	"cmp"
	"slices"
	"strconv"

	"mcastd/models"
)

// condition is a must or a when. It is asked of a node that exists, or whose default is in use.
type condition func(at *place) error

const (
	aclPath      = "/acls/acl"
	protocolPath = "/routing/control-plane-protocols/control-plane-protocol"
	msdpPath     = protocolPath + "/msdp"
	igmpPath     = protocolPath + "/igmp/interfaces/interface"
	mldPath      = protocolPath + "/mld/interfaces/interface"
	familyPath   = "/routing/control-plane-protocols/pim/address-family"
)

// conditions holds every must and when on configuration, by the path of its node.
var conditions = map[string][]condition{
	// RFC 8519, and our deviations from it.
	aclPath + "/type":                  {matchesAddresses},
	aclPath + "/aces/ace/matches/ipv4": {inACLOfItsFamily},
	aclPath + "/aces/ace/matches/ipv6": {inACLOfItsFamily},

	protocolPath:           {supportedProtocol, onlyInstance},
	protocolPath + "/msdp": {inInstanceOfItsType},
	protocolPath + "/igmp": {inInstanceOfItsType},
	protocolPath + "/mld":  {inInstanceOfItsType},

	// RFC 8916.
	msdpPath + "/global/tcp-connection-source":               {ipv4Enabled},
	msdpPath + "/global/originating-rp/interface":            {ipv4Enabled},
	msdpPath + "/peers/peer/tcp-connection-source":           {ipv4Enabled},
	msdpPath + "/peers/peer/authentication/crypto-algorithm": {isMD5},
	msdpPath + "/peers/peer/timer/keepalive-interval":        {belowHoldtime},

	// RFC 8652.
	igmpPath + "/interface-name":               {hasIPv4},
	igmpPath + "/last-member-query-interval":   {needsVersion(2)},
	igmpPath + "/max-group-sources":            {needsVersion(3)},
	igmpPath + "/source-policy":                {needsVersion(3)},
	igmpPath + "/explicit-tracking":            {needsVersion(3)},
	igmpPath + "/lite-exclude-filter":          {needsVersion(3)},
	igmpPath + "/ssm-map/ssm-map-group-policy": {namesACL},
	mldPath + "/interface-name":                {hasIPv6},
	mldPath + "/max-group-sources":             {needsVersion(2)},
	mldPath + "/source-policy":                 {needsVersion(2)},
	mldPath + "/explicit-tracking":             {needsVersion(2)},
	mldPath + "/lite-exclude-filter":           {needsVersion(2)},
	mldPath + "/ssm-map/ssm-map-group-policy":  {namesACL},

	// RFC 9128.
	familyPath + "/rp/static-rp/ipv4-rp":                         {inFamily("ipv4")},
	familyPath + "/rp/static-rp/ipv6-rp":                         {inFamily("ipv6")},
	familyPath + "/rp/bsr/bsr-candidate/ipv4-address":            {inFamily("ipv4")},
	familyPath + "/rp/bsr/bsr-candidate/ipv6-address":            {inFamily("ipv6")},
	familyPath + "/rp/bsr/rp-candidate/ipv4-address":             {inFamily("ipv4")},
	familyPath + "/rp/bsr/rp-candidate/ipv6-address":             {inFamily("ipv6")},
	familyPath + "/sm/asm/anycast-rp/ipv4-anycast-rp":            {inFamily("ipv4")},
	familyPath + "/sm/asm/anycast-rp/ipv6-anycast-rp":            {inFamily("ipv6")},
	familyPath + "/rp/static-rp/ipv4-rp/sm/policy-name":          {namesACL},
	familyPath + "/rp/static-rp/ipv6-rp/sm/policy-name":          {namesACL},
	familyPath + "/rp/static-rp/ipv4-rp/bidir/policy-name":       {namesACL},
	familyPath + "/rp/static-rp/ipv6-rp/bidir/policy-name":       {namesACL},
	familyPath + "/rp/bsr/rp-candidate/interface/policy-name":    {namesACL},
	familyPath + "/rp/bsr/rp-candidate/ipv4-address/policy-name": {namesACL},
	familyPath + "/rp/bsr/rp-candidate/ipv6-address/policy-name": {namesACL},
	familyPath + "/sm/asm/spt-switch/infinity/policy-name":       {namesACL},
	familyPath + "/sm/ssm/range-policy":                          {namesACL},
}

func matchesAddresses(at *place) error {
	if kind := at.text(); kind != "ipv4-acl-type" && kind != "ipv6-acl-type" {
		return at.parent.errorf("%s is not supported: use ipv4-acl-type or ipv6-acl-type", at.shown())
	}
	return nil
}

func inACLOfItsFamily(at *place) error {
	family := at.node.Name
	if kind := at.above(aclPath).down("type").text(); kind != family+"-acl-type" {
		return at.errorf("%s matches need an ACL of type %s-acl-type, and the type of this one is %s",
			family, family, cmp.Or(kind, "not set"))
	}
	return nil
}

func namesACL(at *place) error {
	if at.root().GetAcls().GetAcl(at.text()) == nil {
		return errMissing(at, aclPath)
	}
	return nil
}

func supportedProtocol(at *place) error {
	if kind := at.down("type"); !slices.Contains([]string{"msdp", "igmp", "mld"}, kind.text()) {
		return at.errorf("%s is not supported: use msdp, igmp or mld", kind.shown())
	}
	return nil
}

// onlyInstance reads the whole list only for an instance that has no twin, so three times at most.
func onlyInstance(at *place) error {
	own := at.value.Interface().(*models.ControlPlaneProtocol)
	for _, other := range at.root().GetRouting().GetControlPlaneProtocols().ControlPlaneProtocol {
		if other != own && other.Type == own.Type {
			return at.errorf("there can be only one instance of type %s, and this is one of several: "+
				"use the name of the other, or delete it", at.down("type").text())
		}
	}
	return nil
}

func inInstanceOfItsType(at *place) error {
	if name, kind := at.node.Name, at.parent.down("type").text(); kind != name {
		return at.errorf("%s belongs in an instance of type %s, and this one has type %s", name, name, kind)
	}
	return nil
}

func namedInterface(at *place) *models.Interface {
	return at.root().GetInterfaces().GetInterface(at.text())
}

func hasIPv4(at *place) error {
	if namedInterface(at).GetIpv4() == nil {
		return errLacks(at, "ipv4")
	}
	return nil
}

func hasIPv6(at *place) error {
	if namedInterface(at).GetIpv6() == nil {
		return errLacks(at, "ipv6")
	}
	return nil
}

func errLacks(at *place, family string) error {
	return at.parent.errorf("%s has no %s under /interfaces: add it there, where {} is enough", at.shown(), family)
}

func ipv4Enabled(at *place) error {
	if ipv4 := namedInterface(at).GetIpv4(); ipv4 != nil && !ipv4.GetEnabled() {
		return at.parent.errorf("%s must have IPv4 enabled, and its ipv4/enabled is false", at.shown())
	}
	return hasIPv4(at)
}

func isMD5(at *place) error {
	if at.text() != "md5" {
		return at.parent.errorf("%s cannot be used: MSDP has only md5", at.shown())
	}
	return nil
}

func belowHoldtime(at *place) error {
	timer := at.parent.parent.value.Interface().(*models.MsdpPeersPeer).GetTimer()
	if timer.GetKeepaliveInterval() >= timer.GetHoldtimeInterval() {
		return at.parent.errorf("%s must be below %s", at.shown(), at.parent.down("holdtime-interval").shown())
	}
	return nil
}

// needsVersion goes by the version of the interface, or else by that of all interfaces.
func needsVersion(least int) condition {
	return func(at *place) error {
		leaf := at.parent.down("version")
		if !leaf.exists() {
			leaf = at.parent.parent.down("version")
		}
		if version, _ := strconv.Atoi(leaf.text()); version >= least { // It is the text of a number.
			return nil
		}
		return at.parent.errorf("%s needs version %d, and the interface runs %s", at.node.Name, least, leaf.shown())
	}
}

func inFamily(wanted string) condition {
	return func(at *place) error {
		if family := at.above(familyPath).down("address-family").text(); family != wanted {
			return at.errorf("%s belongs under address-family %s, not %s", at.node.Name, wanted, family)
		}
		return nil
	}
}
