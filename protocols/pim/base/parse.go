package base

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"mcastd/internal/hostaddr"
	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/schema"
	"mcastd/protocols/pim/packet"
)

// FamilyIdentity is the key of a family's entries in the model.
func FamilyIdentity(family kernel.Family) models.E_IETFRouting_AddressFamily {
	if family == kernel.IPv4 {
		return models.IETFRouting_AddressFamily_ipv4
	}
	return models.IETFRouting_AddressFamily_ipv6
}

// ParseConfig reads one family of ietf-pim-base. The family is on if it has an entry of its own, or
// one under any interface.
func ParseConfig(root *models.Root, family kernel.Family) (config Config, err error) {
	pim := root.GetRouting().GetControlPlaneProtocols().GetPim()
	node := pim.GetAddressFamily(FamilyIdentity(family))
	config = Config{MulticastTable: kernel.TableID(node.GetMulticastTable()), Interfaces: map[string]LinkConfig{}}
	if config.Restart, err = parseRestart(pim.GetGracefulRestart(), node.GetGracefulRestart(), family); err != nil {
		return Config{}, err
	}
	if interfaces := pim.GetInterfaces(); interfaces != nil {
		for _, name := range sortedKeys(interfaces.Interface) {
			if link := interfaces.Interface[name].GetAddressFamily(FamilyIdentity(family)); link != nil {
				if config.Interfaces[name], err = parseLink(link); err != nil {
					return Config{}, below(InterfacePath(name, family), err)
				}
			}
		}
	}
	config.addresses = hostaddr.ParsePolicy(root)
	config.Enabled = node != nil || len(config.Interfaces) > 0
	return config, nil
}

// below completes the path of a refusal, which is built only when there is one.
func below(path string, err error) error {
	if refusal, ok := errors.AsType[*schema.Error](err); ok {
		refusal.Path = path + refusal.Path
	}
	return err
}

// parseRestart lets each leaf of the family override the global one.
func parseRestart(global *models.PimGracefulRestart, own *models.PimAddressFamilyGracefulRestart, family kernel.Family) (time.Duration, error) {
	enabled, seconds, path := global.GetEnabled(), global.GetDuration(), schema.PIMPath
	if own != nil && own.Enabled != nil {
		enabled = *own.Enabled
	}
	if own != nil && own.Duration != nil {
		seconds, path = *own.Duration, FamilyPath(family)
	}
	switch {
	case !enabled:
		return 0, nil
	case seconds == 0:
		return 0, schema.Errorf(path+"/graceful-restart/duration", "0 leaves no time to relearn anything: give 1 or more, or disable graceful restart")
	default:
		return time.Duration(seconds) * time.Second, nil
	}
}

func parseLink(node *models.PimInterfacesInterfaceAddressFamily) (config LinkConfig, err error) {
	config = LinkConfig{
		Sparse: node.Sm != nil, Dense: node.Dm != nil, Bidir: node.Bidir != nil,
		Passive: bool(node.GetSm().GetPassive()), DRPriority: node.GetDrPriority(),
		AcceptRemoteSources: node.GetSm().GetAcceptRemoteSources(),
		OverrideInterval:    time.Duration(node.GetOverrideInterval()) * time.Millisecond,
		PropagationDelay:    time.Duration(node.GetPropagationDelay()) * time.Millisecond,
	}
	const maxPropagationDelay = 0x7fff
	if delay := node.GetPropagationDelay(); delay > maxPropagationDelay {
		return config, schema.Errorf("/propagation-delay", "%d is more than the %d that a Hello can carry", delay, maxPropagationDelay)
	}
	hello := period{
		name: "hello", multiplier: node.HelloMultiplier,
		interval: timerValue(node.GetHelloInterval()), holdtime: timerValue(node.HelloHoldtime),
	}
	if config.HelloInterval, config.HelloHoldtime, err = hello.resolve(); err != nil {
		return config, err
	}
	if hello.holdtime.notSet {
		config.HelloHoldtime = 0
		if config.HelloInterval >= defaultHelloHoldtime*time.Second {
			return config, schema.Errorf("/hello-holdtime", "with not-set, neighbors wait %d seconds, which must be above hello-interval %d",
				defaultHelloHoldtime, hello.interval.seconds)
		}
	}
	join := period{
		name: "jp", multiplier: node.JpMultiplier,
		interval: timerValue(node.GetJpInterval()), holdtime: timerValue(node.JpHoldtime),
	}
	if config.JoinInterval, config.JoinHoldtime, err = join.resolve(); err != nil {
		return config, err
	}
	config.BFD, err = parseBFD(node.Bfd)
	return config, err
}

// timer is a timer-value-seconds16. The zero value is a leaf that is absent.
type timer struct {
	seconds          uint16
	infinity, notSet bool
}

// timerValue reads any of the generated unions of timer-value-seconds16.
func timerValue[U any](union U) timer {
	switch value := any(union).(type) {
	case models.UnionUint16:
		return timer{seconds: uint16(value)}
	case fmt.Stringer:
		return timer{infinity: value.String() == "infinity", notSet: value.String() == "not-set"}
	default:
		return timer{}
	}
}

// period is the leaves that time Hellos, or Joins.
type period struct {
	name               string
	interval, holdtime timer
	multiplier         *uint8
}

// resolve derives a holdtime that is not given from the interval, so that the two always agree.
func (p period) resolve() (interval time.Duration, holdtime uint16, err error) {
	const defaultMultiplier = 3
	seconds, multiplier := int(p.interval.seconds), defaultMultiplier
	if p.multiplier != nil {
		multiplier = int(*p.multiplier)
	}
	holdtime = p.holdtime.seconds
	switch {
	case multiplier == 0:
		err = schema.Errorf("/"+p.name+"-multiplier", "0 makes the holdtime shorter than %s-interval: give 1 or more", p.name)
	case holdtime == 0 && (p.holdtime.infinity || seconds == 0):
		holdtime = packet.HoldForever
	case holdtime == 0:
		holdtime = uint16(min((seconds*(2*multiplier+1)+1)/2, max(seconds+1, packet.HoldForever-1), packet.HoldForever))
	case int(holdtime) <= seconds && holdtime != packet.HoldForever:
		err = schema.Errorf("/"+p.name+"-holdtime", "%d must be above %s-interval %d", holdtime, p.name, seconds)
	}
	return time.Duration(seconds) * time.Second, holdtime, err
}

func parseBFD(node *models.PimInterfacesInterfaceAddressFamilyBfd) (BFDConfig, error) {
	if !node.GetEnabled() {
		return BFDConfig{}, nil
	}
	// No process keeps a pace under a millisecond. Zero is reserved for sending, and for receiving it would
	// silence the neighbour (RFC 5880 §4.1).
	const defaultInterval, shortestInterval = 1_000_000, 1000
	transmit := *cmp.Or(node.MinInterval, node.DesiredMinTxInterval, new(uint32(defaultInterval)))
	receive := *cmp.Or(node.MinInterval, node.RequiredMinRxInterval, new(uint32(defaultInterval)))
	if least := min(transmit, receive); least < shortestInterval {
		leaf := "/bfd/required-min-rx-interval"
		if node.MinInterval != nil {
			leaf = "/bfd/min-interval"
		} else if transmit == least {
			leaf = "/bfd/desired-min-tx-interval"
		}
		return BFDConfig{}, schema.Errorf(leaf, "%d is below the shortest interval, %d: the unit is microseconds", least, shortestInterval)
	}
	return BFDConfig{
		Multiplier:   node.GetLocalMultiplier(),
		DesiredMinTx: time.Duration(transmit) * time.Microsecond, RequiredMinRx: time.Duration(receive) * time.Microsecond,
		Multipoint: node.Multipoint != models.McastdPim_MultipointRole_UNSET, Head: node.Multipoint == models.McastdPim_MultipointRole_head,
	}, nil
}
