package pimtest

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/memory"
	"mcastd/kernel/kerneltest"
	"mcastd/models"
	"mcastd/models/state"
	"mcastd/models/state/statetest"
	"mcastd/protocols/exchange"
	"mcastd/protocols/limits"
	"mcastd/protocols/loop"
	"mcastd/protocols/pim"
	"mcastd/protocols/pim/packet"
)

const (
	loopbackLAN = 255
	// relearnDelay stands for the time that IGMP takes to hear of the members again after a start.
	relearnDelay = 500 * time.Millisecond
)

// Sparse is the JSON of an interface that runs sparse mode with its defaults.
const Sparse = `"ietf-pim-sm:sm": {}`

// Router is a host with a PIM worker, which may be stopped and started again.
type Router struct {
	Name   string
	Number int
	// Loopback is its own address.
	Loopback netip.Addr
	// Isolated cuts the router off, with no link going down. Reroute then routes around it.
	Isolated bool

	// Global, Family and Links are the JSON members of the pim container, of the address family, and
	// of each interface's address family. An interface that Links lacks has Default, at first Sparse;
	// one whose JSON is "" is not configured. ACLs is the elements of the list of ACLs.
	Global, Family, Default, ACLs string
	Links                         map[string]string
	Limits                        limits.Limits
	MSDP                          exchange.SourceAnnouncer
	BFD                           exchange.BFDService
	// Logs takes what the worker logs. It starts as a handler that discards.
	Logs slog.Handler

	Host  *kerneltest.Host
	Plane *memory.Driver
	// Driver opens the planes. It starts as Plane.
	Driver forward.Driver
	// SendError, while set, is what sending a PIM message fails with.
	SendError error
	// Worker, Loop and Store are those of the present process. Worker is nil while there is none.
	Worker *pim.Worker
	Loop   *loop.Loop
	Store  *state.Store
	// Events holds the notifications, until a test clears it.
	Events []state.Event

	network *Network
	lans    []*LAN
	opened  *opened
}

// Router adds a router. Routers are numbered from 1.
func (n *Network) Router(name string) *Router {
	r := &Router{
		Name: name, Number: len(n.routers) + 1, Default: Sparse, Links: map[string]string{}, Limits: limits.Default(),
		Host: kerneltest.NewHost(), Plane: memory.New(n.Clock.Now), Logs: slog.DiscardHandler, network: n,
	}
	n.routers, r.Driver = append(n.routers, r), r.Plane
	r.Host.Transmit = r.transmit
	r.Plane.Transmit = func(link kernel.LinkIndex, data []byte) { r.lan(link).carryData(r, data) }
	r.Host.SetLink(kernel.Link{Index: loopbackLAN, Name: "lo", MTU: 65536, Up: true, Loopback: true})
	r.Loopback = n.Address(loopbackLAN, r.Number)
	r.AddLoopback(r.Loopback)
	return r
}

// AddLoopback gives the router another address, which others may have too.
func (r *Router) AddLoopback(address netip.Addr) {
	link := *r.Host.Link(loopbackLAN)
	link.Addresses = append(slices.Clone(link.Addresses), kernel.Address{Local: address, Subnet: netip.PrefixFrom(address, address.BitLen())})
	r.Host.SetLink(link)
}

// ChangeLink alters the router's link on a LAN. It does not reroute.
func (r *Router) ChangeLink(lan *LAN, change func(*kernel.Link)) {
	link := *r.Host.Link(lan.Index)
	link.Addresses = slices.Clone(link.Addresses)
	change(&link)
	r.Host.SetLink(link)
}

func (r *Router) lan(index kernel.LinkIndex) *LAN {
	if at := slices.IndexFunc(r.lans, func(l *LAN) bool { return l.Index == index }); at >= 0 {
		return r.lans[at]
	}
	return nil
}

func (r *Router) links() []*kernel.Link {
	links := []*kernel.Link{r.Host.Link(loopbackLAN)}
	for _, lan := range r.lans {
		if link := r.Host.Link(lan.Index); link != nil {
			links = append(links, link)
		}
	}
	return links
}

// Config returns the configuration that the router's fields describe.
func (r *Router) Config() *models.Root {
	r.network.t.Helper()
	family := func(members string) string {
		key := fmt.Sprintf(`"address-family": "ietf-routing:%v"`, r.network.Family)
		return `"address-family": [{` + joinMembers(key, members) + `}]`
	}
	var interfaces []string
	for _, lan := range r.lans {
		members, own := r.Links[lan.Name]
		if !own {
			members = r.Default
		}
		if members != "" {
			interfaces = append(interfaces, fmt.Sprintf(`{"name": %q, %s}`, lan.Name, family(members)))
		}
	}
	return statetest.Config(r.network.t, fmt.Sprintf(`{"ietf-access-control-list:acls": {"acl": [%s]},
		"ietf-routing:routing": {"control-plane-protocols": {"ietf-pim-base:pim": {%s}}}}`,
		r.ACLs, joinMembers(r.Global, family(r.Family), `"interfaces": {"interface": [`+joinMembers(interfaces...)+`]}`)))
}

func joinMembers(members ...string) string {
	return strings.Join(slices.DeleteFunc(members, func(m string) bool { return m == "" }), ", ")
}

// Apply moves the running router to the configuration that its fields describe.
func (r *Router) Apply() {
	r.network.t.Helper()
	config, err := pim.ParseConfig(r.Config(), r.network.Family, r.Limits, r.Plane)
	if err != nil {
		r.network.t.Fatalf("%s: %v", r.Name, err)
	}
	r.Loop.Call(func() { r.Worker.Apply(config) })
	r.network.Clock.Settle()
}

// Start begins a new process. It hears of the members that exist half a second later.
func (r *Router) Start() {
	r.network.t.Helper()
	r.launch()
	r.Apply()
}

// StartOff begins a new process with PIM not configured.
func (r *Router) StartOff() {
	r.launch()
	r.TurnOff()
}

// TurnOff removes all configuration until the next Apply.
func (r *Router) TurnOff() {
	r.Loop.Call(func() { r.Worker.Apply(pim.Config{}) })
	r.network.Clock.Settle()
}

func (r *Router) launch() {
	r.Loop, r.Store, r.opened = r.network.Clock.NewLoop(), state.NewStore(), &opened{router: r, Driver: r.Plane}
	r.Store.OnEvent(func(event state.Event) { r.Events = append(r.Events, event) })
	worker := pim.New(r.Loop, pim.Env{
		Family: r.network.Family, Links: r.Host, Routes: r.Host, Sockets: sockets{r.opened}, Driver: r.opened,
		MSDP: r.MSDP, BFD: r.BFD, Store: r.Store, Log: slog.New(r.Logs), Limits: r.Limits,
	})
	r.Worker = worker
	r.network.After(relearnDelay, func() {
		for _, lan := range r.lans {
			for _, m := range lan.members {
				worker.SetMembership(exchange.Membership{Link: lan.Index, Flow: m.flow}, m.interest)
			}
		}
	})
}

// Stop ends the process in good order.
func (r *Router) Stop() {
	r.Loop.Call(r.Worker.Stop)
	r.Kill()
	r.network.Clock.Settle()
}

// Kill ends the process at once. Its entries go on forwarding.
func (r *Router) Kill() {
	r.network.t.Helper()
	r.network.Clock.Remove(r.Loop)
	r.Worker = nil
	for _, release := range r.opened.releases {
		if err := release(); err != nil {
			r.network.t.Fatalf("%s: %v", r.Name, err)
		}
	}
}

// opened records what the kernel would free at the death of a process.
type opened struct {
	forward.Driver
	router   *Router
	releases []func() error
}

func (o *opened) Open(family kernel.Family, report func(forward.Report)) (forward.Plane, error) {
	plane, err := o.router.Driver.Open(family, report)
	if err == nil {
		o.releases = append(o.releases, plane.Release)
	}
	return plane, err
}

type sockets struct{ *opened }

func (s sockets) Open(family kernel.Family, protocol kernel.Protocol, receive func(kernel.Packet)) (kernel.Socket, error) {
	socket, err := s.router.Host.Open(family, protocol, receive)
	if err != nil {
		return nil, err
	}
	s.releases = append(s.releases, socket.Close)
	return fallibleSocket{socket.(hostSocket), s.router}, nil
}

type hostSocket interface {
	kernel.PacedSocket
	kernel.FilteredSocket
}

type fallibleSocket struct {
	hostSocket
	router *Router
}

func (s fallibleSocket) Send(p kernel.Packet) error {
	if s.router.SendError != nil {
		return s.router.SendError
	}
	return s.hostSocket.Send(p)
}

func (s fallibleSocket) SendPaced(p kernel.Packet) error {
	if s.router.SendError != nil {
		return s.router.SendError
	}
	return s.hostSocket.SendPaced(p)
}

func (r *Router) transmit(_ kernel.Protocol, p kernel.Packet) {
	const defaultHopLimit = 64
	n := r.network
	p.HopLimit = cmp.Or(p.HopLimit, defaultHopLimit)
	message, err := packet.Decode(p.Payload, p.Source, p.Destination)
	if err != nil {
		n.t.Errorf("%s sent a bad message: %v", r.Name, err)
		return
	}
	sent := Sent{Time: n.Clock.Now(), From: r, Packet: p, Message: message}
	n.Log = append(n.Log, sent)
	switch lan := r.lan(p.Link); {
	case lan == nil:
		n.After(0, func() { r.route(p, 0) })
	case len(p.Payload)+n.Family.HeaderLen() > r.Host.Link(p.Link).MTU:
		n.t.Errorf("%s sent a %v of %d bytes, which does not fit %s", r.Name, message.Type(), len(p.Payload), lan.Name)
	case lan.Lose == nil || !lan.Lose(sent):
		lan.carryMessage(r, p)
	}
}
