package monitor

import (
	"errors"
	"maps"
	"reflect"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/rtnl"
)

// links mirrors the links. Only the goroutine that reads their events changes it.
type links struct {
	conn   *rtnl.Conn
	routes *routes
	// renumbered holds the links whose addresses must be read again. Events do not tell their order.
	renumbered map[kernel.LinkIndex]bool
	enabled    map[kernel.LinkIndex]bool

	mutex    sync.Mutex
	present  map[kernel.LinkIndex]*kernel.Link
	watchers map[*watcher]bool
}

type watcher struct {
	changed func(kernel.LinkIndex, *kernel.Link)
	// everyEvent includes the events that leave the kernel.Link as it was.
	everyEvent bool
}

func newLinks(conn *rtnl.Conn, routes *routes) *links {
	return &links{
		conn: conn, routes: routes,
		renumbered: map[kernel.LinkIndex]bool{}, enabled: map[kernel.LinkIndex]bool{},
		present: map[kernel.LinkIndex]*kernel.Link{}, watchers: map[*watcher]bool{},
	}
}

// WatchLinks implements kernel.Links.
func (l *links) WatchLinks(changed func(kernel.LinkIndex, *kernel.Link)) (stop func()) {
	return l.watch(&watcher{changed: changed})
}

// WatchLinkEvents is WatchLinks that also calls for what a kernel.Link does not show, such as a
// tentative address or the forwarding setting.
func (l *links) WatchLinkEvents(changed func(kernel.LinkIndex, *kernel.Link)) (stop func()) {
	return l.watch(&watcher{changed: changed, everyEvent: true})
}

func (l *links) watch(w *watcher) (stop func()) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.watchers[w] = true
	for _, index := range slices.Sorted(maps.Keys(l.present)) {
		w.changed(index, l.present[index])
	}
	return func() {
		l.mutex.Lock()
		defer l.mutex.Unlock()
		delete(l.watchers, w)
	}
}

func (l *links) publish(index kernel.LinkIndex, link *kernel.Link) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	changed := !reflect.DeepEqual(l.present[index], link)
	if link == nil {
		delete(l.present, index)
		delete(l.enabled, index)
	} else {
		l.present[index] = link
	}
	for w := range l.watchers {
		if changed || w.everyEvent {
			w.changed(index, link)
		}
	}
}

func (l *links) handle(message rtnl.Message) {
	switch message.Kind {
	case unix.RTM_NEWLINK:
		if link, ok := rtnl.ParseLink(message); ok {
			l.update(link)
		}
	case unix.RTM_DELLINK:
		if link, ok := rtnl.ParseLink(message); ok {
			l.publish(link.Index, nil)
			l.routes.doubtLink(link.Index)
		}
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		address, ok := rtnl.ParseAddress(message)
		if !ok {
			return
		}
		l.renumbered[address.Link] = true
		// IPv4 routes go, and dead paths revive, with an address and with no event of their own.
		if address.Local.Is4() {
			l.routes.doubtFamilies(kernel.IPv4)
		} else if message.Kind == unix.RTM_DELADDR {
			// With skip_notify_on_dev_down, this is all that disable_ipv6 announces.
			l.routes.doubtLink(address.Link)
		}
	case unix.RTM_NEWNETCONF:
		index, routing := rtnl.ParseSettings(message)
		if link := l.present[index]; link != nil {
			l.publish(index, link)
		} else if index == rtnl.AllLinks {
			for index, link := range l.present {
				l.publish(index, link)
			}
		}
		if family, ok := message.Family(); ok && routing {
			l.routes.doubtFamilies(family)
		}
	}
}

func (l *links) update(link rtnl.Link) {
	var old kernel.Link
	if known := l.present[link.Index]; known != nil {
		old = *known
	}
	wasEnabled := l.enabled[link.Index]
	l.store(link, old.Addresses)
	// Routes over a link go and return with no event of their own.
	switch enabled := l.enabled[link.Index]; {
	case link.Up() && !old.Up, enabled && !wasEnabled, link.VRF != old.VRF:
		l.routes.doubtFamilies(kernel.Families[:]...)
	case link.Up() != old.Up, enabled != wasEnabled:
		l.routes.doubtLink(link.Index)
	}
}

func (l *links) store(from rtnl.Link, addresses []kernel.Address) {
	link := &kernel.Link{
		Index: from.Index, Name: from.Name, MTU: from.MTU, Up: from.Up(), Addresses: addresses,
		Loopback: from.Flags&unix.IFF_LOOPBACK != 0, PointToPoint: from.Flags&unix.IFF_POINTOPOINT != 0,
		AltNames: from.AltNames, Kind: kernel.LinkKind(from.Kind), Master: from.Master, VRF: from.VRF,
	}
	if link.Kind == kernel.VLAN || link.Kind == kernel.MACVLAN || link.Kind == kernel.IPVLAN {
		link.Parent = from.Lower
	}
	if from.Hardware == unix.ARPHRD_ETHER || from.Hardware == unix.ARPHRD_LOOPBACK {
		link.HardwareAddr = from.HardwareAddr
	}
	l.enabled[link.Index] = from.Flags&unix.IFF_UP != 0
	l.publish(link.Index, link)
}

func (l *links) flush(lost bool) error {
	defer clear(l.renumbered)
	if lost {
		l.routes.doubtFamilies(kernel.Families[:]...)
		return l.reload()
	}
	for index := range l.renumbered {
		if l.present[index] == nil {
			continue
		}
		addresses, err := l.conn.Addresses(index)
		if errors.Is(err, unix.ENODEV) {
			continue // Its event is on the way.
		}
		if err != nil {
			return err
		}
		link := *l.present[index]
		link.Addresses = usable(addresses)[index]
		l.publish(index, &link)
	}
	return nil
}

func (l *links) reload() error {
	// A change that was announced, but is not complete, would be missed for good.
	if err := l.conn.Settle(); err != nil {
		return err
	}
	all, err := l.conn.Links()
	if err != nil {
		return err
	}
	addresses, err := l.conn.Addresses(0)
	if err != nil {
		return err
	}
	gone := maps.Clone(l.present)
	for _, link := range all {
		delete(gone, link.Index)
	}
	// What is gone comes first, since another link may have taken its name.
	for index := range gone {
		l.publish(index, nil)
	}
	byLink := usable(addresses)
	for _, link := range all {
		l.store(link, byLink[link.Index])
	}
	return nil
}

func usable(addresses []rtnl.Address) map[kernel.LinkIndex][]kernel.Address {
	byLink := map[kernel.LinkIndex][]kernel.Address{}
	for _, address := range addresses {
		if address.Usable() {
			byLink[address.Link] = append(byLink[address.Link], address.Address)
		}
	}
	return byLink
}
