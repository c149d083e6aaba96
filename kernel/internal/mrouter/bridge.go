package mrouter

import (
	"errors"
	"log/slog"
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/rtnl"
)

const (
	// noVLAN stands for untagged frames in a claim, and elsewhere for the setting of the bridge itself.
	noVLAN rtnl.VLANID = 0
	// routerNever is mcast_router 0. It is no default, so it is the operator's choice, and stays.
	routerNever = 0
)

// vlanSet names some of a bridge's mcast_router settings.
type vlanSet map[rtnl.VLANID]struct{}

func (s vlanSet) has(vlan rtnl.VLANID) bool { _, found := s[vlan]; return found }
func (s vlanSet) add(vlan rtnl.VLANID)      { s[vlan] = struct{}{} }
func (s vlanSet) addAll(other vlanSet)      { maps.Copy(s, other) }

type bridge struct {
	index kernel.LinkIndex
	name  string
	conn  *rtnl.Conn
	log   *slog.Logger
	// claims counts the claims of each VLAN.
	claims map[rtnl.VLANID]int
	// owned has the settings that this process must restore.
	owned vlanSet
	// snooped has the VLANs that have a setting of their own in force.
	snooped map[rtnl.VLANID]rtnl.BridgeVLAN
	// previous has the values in which the last reconcile left the settings that it needed.
	previous map[rtnl.VLANID]uint8
}

func newBridge(index kernel.LinkIndex, conn *rtnl.Conn, log *slog.Logger) *bridge {
	return &bridge{index: index, conn: conn, log: log, claims: map[rtnl.VLANID]int{}, owned: vlanSet{}}
}

// settingsFor returns the settings that decide whether a claim's frames are passed up.
func (b *bridge) settingsFor(claimed rtnl.VLANID) []rtnl.VLANID {
	settings := []rtnl.VLANID{noVLAN}
	if claimed == noVLAN {
		for id, vlan := range b.snooped {
			if vlan.Untagged {
				settings = append(settings, id)
			}
		}
	} else if _, found := b.snooped[claimed]; found {
		settings = append(settings, claimed)
	}
	return settings
}

// disown leaves a claim's settings and their marks to the next process.
func (b *bridge) disown(claimed rtnl.VLANID) {
	for _, vlan := range b.settingsFor(claimed) {
		delete(b.owned, vlan)
	}
}

// read returns the present value of each setting, and the bridge's alternative names.
func (b *bridge) read() (values map[rtnl.VLANID]uint8, names []string, err error) {
	link, err := b.conn.TaggedLink(b.index)
	if err != nil {
		return nil, nil, err
	}
	var vlans []rtnl.BridgeVLAN
	ownsVLANs := len(b.owned) > 1 || len(b.owned) == 1 && !b.owned.has(noVLAN)
	if link.VLANSnooping || ownsVLANs {
		if vlans, err = b.conn.BridgeVLANs(b.index); err != nil {
			return nil, nil, err
		}
	}
	b.name, b.snooped = link.Name, map[rtnl.VLANID]rtnl.BridgeVLAN{}
	values = map[rtnl.VLANID]uint8{noVLAN: link.MulticastRouter}
	for _, vlan := range vlans {
		values[vlan.ID] = vlan.MulticastRouter
		if link.VLANSnooping {
			b.snooped[vlan.ID] = vlan
		}
	}
	return values, link.AltNames, nil
}

// reconcile brings the settings into line with the claims. A mark is added before its change and removed
// after its restoration, so a crash at any point leaves no change unmarked.
func (b *bridge) reconcile() error {
	values, names, err := b.read()
	if err != nil {
		return err
	}
	needed, raise := b.review(values)
	marked := parseMarks(b.index, names)
	marked.addAll(b.owned)
	if names, err = b.mark(names, marked); err != nil {
		return err
	}
	for _, vlan := range raise {
		err = errors.Join(err, b.set(vlan, rtnl.RouterAlways))
	}
	for vlan := range b.owned {
		if needed.has(vlan) && values[vlan] != routerNever {
			continue
		}
		if values[vlan] == rtnl.RouterAlways {
			if failure := b.set(vlan, rtnl.RouterWhileQuerying); failure != nil {
				err = errors.Join(err, failure)
				continue
			}
		}
		delete(b.owned, vlan)
		delete(marked, vlan)
	}
	_, failure := b.mark(names, marked)
	return errors.Join(err, failure)
}

// review returns the settings that the claims need, and takes ownership of those that must be raised.
func (b *bridge) review(values map[rtnl.VLANID]uint8) (needed vlanSet, raise []rtnl.VLANID) {
	needed = vlanSet{}
	for claimed := range b.claims {
		for _, vlan := range b.settingsFor(claimed) {
			needed.add(vlan)
		}
	}
	next := map[rtnl.VLANID]uint8{}
	for vlan := range needed {
		previous, seen := b.previous[vlan]
		next[vlan] = values[vlan]
		switch {
		case values[vlan] == rtnl.RouterWhileQuerying:
			if previous == rtnl.RouterAlways {
				b.warn(vlan, "the bridge's mcast_router was reset to 1; setting it to 2 again")
			}
			next[vlan], raise = rtnl.RouterAlways, append(raise, vlan)
			b.owned.add(vlan)
		case values[vlan] == routerNever && (!seen || previous != routerNever):
			b.warn(vlan, "the bridge's mcast_router is 0, so with snooping it may keep reports and streams from mcastd: set it to 1 or 2")
		}
	}
	b.previous = next
	return needed, raise
}

func (b *bridge) warn(vlan rtnl.VLANID, message string) {
	if vlan == noVLAN {
		b.log.Warn(message, "bridge", b.name)
	} else {
		b.log.Warn(message, "bridge", b.name, "vlan", vlan)
	}
}

func (b *bridge) set(vlan rtnl.VLANID, value uint8) error {
	if vlan == noVLAN {
		return b.conn.SetMulticastRouter(b.index, value)
	}
	return b.conn.SetVLANMulticastRouter(b.index, vlan, value)
}

// mark replaces the marks among the bridge's names, and returns the new marks.
func (b *bridge) mark(names []string, vlans vlanSet) ([]string, error) {
	marks := formatMarks(b.index, vlans)
	for _, mark := range marks {
		if slices.Contains(names, mark) {
			continue
		}
		if err := b.conn.AddAltName(b.index, mark); errors.Is(err, unix.EOPNOTSUPP) {
			return nil, nil // Before Linux 5.5, only this process can restore the setting.
		} else if err != nil {
			return nil, err
		}
	}
	var err error
	for _, name := range names {
		if len(parseMarks(b.index, []string{name})) > 0 && !slices.Contains(marks, name) {
			err = errors.Join(err, b.conn.RemoveAltName(b.index, name))
		}
	}
	return marks, err
}
