package interfaces

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/schema"
)

// minIPv6MTU is from RFC 8200 §5.
const minIPv6MTU = 1280

// maxNameLen is the length of the longest alternative name: ALTIFNAMSIZ less one.
const maxNameLen = 127

// Config holds the settings of each configured link, by name.
type Config struct{ links map[string]settings }

type settings struct {
	enabled    optional[bool]
	mtu        optional[int]
	ipv6       optional[bool]
	forwarding [len(kernel.Families)]optional[bool]
	addresses  []netip.Prefix
}

// optional is a value that is applied only where it is set.
type optional[T comparable] struct {
	value T
	set   bool
}

func explicit[T comparable](value *T) optional[T] {
	if value == nil {
		return optional[T]{}
	}
	return optional[T]{*value, true}
}

func (s settings) equal(other settings) bool {
	return s.enabled == other.enabled && s.mtu == other.mtu && s.ipv6 == other.ipv6 &&
		s.forwarding == other.forwarding && slices.Equal(s.addresses, other.addresses)
}

// or fills in what is not set from the entry of another name of the same link.
func (s settings) or(other settings) settings {
	s.enabled, s.mtu, s.ipv6 = cmp.Or(s.enabled, other.enabled), cmp.Or(s.mtu, other.mtu), cmp.Or(s.ipv6, other.ipv6)
	for family := range s.forwarding {
		s.forwarding[family] = cmp.Or(s.forwarding[family], other.forwarding[family])
	}
	own := s.addresses
	for _, address := range other.addresses {
		if !slices.ContainsFunc(own, func(p netip.Prefix) bool { return p.Addr() == address.Addr() }) {
			s.addresses = append(slices.Clip(s.addresses), address)
		}
	}
	return s
}

// ParseConfig reads /interfaces, and refuses what Linux could not do.
func ParseConfig(root *models.Root) (Config, error) {
	config := Config{links: map[string]settings{}}
	if root.GetInterfaces() == nil {
		return config, nil
	}
	for _, name := range slices.Sorted(maps.Keys(root.Interfaces.Interface)) {
		path := "/interfaces/interface" + schema.Key("name", name)
		if !isLinkName(name) {
			return Config{}, schema.Errorf(path, "%q cannot name a Linux link: use 1 to %d bytes with no slash, colon or space",
				name, maxNameLen)
		}
		entry := root.Interfaces.Interface[name]
		s := settings{enabled: explicit(entry.Enabled)}
		if err := s.parseIPv4(path+"/ipv4", entry.Ipv4); err != nil {
			return Config{}, err
		}
		if err := s.parseIPv6(path+"/ipv6", entry.Ipv6); err != nil {
			return Config{}, err
		}
		config.links[name] = s
	}
	return config, nil
}

// isLinkName is the rule of the kernel's dev_valid_name, with the length that an alternative name may have.
func isLinkName(name string) bool {
	return name != "" && name != "." && name != ".." && len(name) <= maxNameLen &&
		!strings.ContainsAny(name, "/: \t\n\v\f\r\x00")
}

func (s *settings) parseIPv4(path string, ipv4 *models.InterfaceIpv4) error {
	if ipv4 == nil {
		return nil
	}
	if !ipv4.GetEnabled() {
		return schema.Errorf(path+"/enabled", "Linux cannot turn IPv4 off on one link: remove its addresses, or disable the interface")
	}
	s.forwarding[kernel.IPv4] = explicit(ipv4.Forwarding)
	if ipv4.Mtu != nil {
		s.mtu = optional[int]{int(*ipv4.Mtu), true}
	}
	for _, ip := range slices.Sorted(maps.Keys(ipv4.Address)) {
		if err := s.addAddress(path, kernel.IPv4, ip, ipv4.Address[ip].PrefixLength); err != nil {
			return err
		}
	}
	return nil
}

func (s *settings) parseIPv6(path string, ipv6 *models.InterfaceIpv6) error {
	if ipv6 == nil {
		return nil
	}
	s.ipv6 = explicit(ipv6.Enabled)
	if !ipv6.GetEnabled() {
		return nil // The rest waits until IPv6 is enabled again.
	}
	s.forwarding[kernel.IPv6] = explicit(ipv6.Forwarding)
	const maxMTU = 1<<31 - 1
	switch mtu := ipv6.Mtu; {
	case s.mtu.set && s.mtu.value < minIPv6MTU:
		return schema.Errorf(path, "IPv6 needs an MTU of %d or more, but ipv4/mtu sets the link's to %d", minIPv6MTU, s.mtu.value)
	case mtu == nil:
	case *mtu > maxMTU:
		return schema.Errorf(path+"/mtu", "%d is above the largest MTU of Linux, %d", *mtu, maxMTU)
	case s.mtu.set && s.mtu.value != int(*mtu):
		return schema.Errorf(path+"/mtu", "%d differs from ipv4/mtu %d: a link has one MTU for both families", *mtu, s.mtu.value)
	default:
		s.mtu = optional[int]{int(*mtu), true}
	}
	for _, ip := range slices.Sorted(maps.Keys(ipv6.Address)) {
		if err := s.addAddress(path, kernel.IPv6, ip, ipv6.Address[ip].PrefixLength); err != nil {
			return err
		}
	}
	return nil
}

func (s *settings) addAddress(path string, family kernel.Family, ip string, length *uint8) error {
	path += "/address" + schema.Key("ip", ip)
	address, err := netip.ParseAddr(ip)
	if err != nil || !family.Has(address) || address.Zone() != "" || address.Is4In6() ||
		!address.IsGlobalUnicast() && !address.IsLinkLocalUnicast() && !address.IsLoopback() {
		return schema.Errorf(path, "%q is not a unicast %v address", ip, family)
	}
	if length == nil || int(*length) > family.Bits() {
		return schema.Errorf(path, "the address needs a prefix-length from 0 to %d", family.Bits())
	}
	s.addresses = append(s.addresses, netip.PrefixFrom(address, int(*length)))
	return nil
}
