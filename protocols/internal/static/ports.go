package static

import (
	"log/slog"
	"maps"
	"slices"

	"mcastd/internal/hostaddr"
	"mcastd/kernel"
	"mcastd/protocols/internal/mfib"
)

// fault is why a route cannot use an interface.
type fault uint8

const (
	noFault fault = iota
	noLink
	linkDown
	otherVRF
	kernelError
)

func (f fault) String() string {
	return [...]string{"none", "no-link", "link-down", "other-vrf", "kernel-error"}[f]
}

// port is an interface that a route names. Its link is nil while it has a fault.
type port struct {
	link  *kernel.Link
	fault fault
	err   string
}

// ports ties the routes' interfaces to the kernel's links, which come, go and are renamed.
type ports struct {
	mfib     *mfib.Client
	log      *slog.Logger
	host     *hostaddr.Host
	byName   map[string]port
	attached map[kernel.LinkIndex]*kernel.Link
}

func (p *ports) init(client *mfib.Client, log *slog.Logger) {
	*p = ports{mfib: client, log: log, host: hostaddr.NewHost()}
}

func (p *ports) uses(link kernel.LinkIndex) bool { return p.attached[link] != nil }

func (p *ports) anyRefused() bool {
	for _, port := range p.byName {
		if port.fault == kernelError {
			return true
		}
	}
	return false
}

// linkChanged records a link, and reports whether a route names it.
func (p *ports) linkChanged(index kernel.LinkIndex, now *kernel.Link) bool {
	named := func(link *kernel.Link) bool {
		return link != nil && len(p.byName) > 0 && slices.ContainsFunc(link.Names(), func(name string) bool {
			_, found := p.byName[name]
			return found
		})
	}
	before := p.host.Set(index, now)
	return named(before) || named(now)
}

// resolve attaches the links that the routes name, and detaches the others. With a startError there is no plane.
func (p *ports) resolve(routes []route, startError string) {
	before := *p
	p.byName, p.attached = make(map[string]port), make(map[kernel.LinkIndex]*kernel.Link)
	for _, r := range routes {
		for _, name := range r.interfaces() {
			if _, done := p.byName[name]; done {
				continue
			}
			now := p.open(name, before.attached, startError)
			p.byName[name] = now
			if now.fault != before.byName[name].fault && startError == "" {
				p.report(name, now)
			}
		}
	}
	for _, index := range slices.Sorted(maps.Keys(before.attached)) {
		if !p.uses(index) {
			p.mfib.Detach(index)
		}
	}
}

func (p *ports) open(name string, attached map[kernel.LinkIndex]*kernel.Link, startError string) port {
	link := p.host.Named(name)
	switch {
	case link == nil:
		return port{fault: noLink}
	case !link.Up:
		return port{fault: linkDown}
	case startError != "":
		return port{fault: kernelError, err: startError}
	case attached[link.Index] != link:
		if err := p.mfib.Attach(link); err != nil {
			return port{fault: kernelError, err: err.Error()}
		}
	}
	p.attached[link.Index] = link
	return port{link: link}
}

func (p *ports) report(name string, now port) {
	switch now.fault {
	case noFault:
		p.log.Info("interface up", "interface", name)
	case kernelError:
		p.log.Error("cannot use the link; trying again", "interface", name, "error", now.err)
	default:
		p.log.Warn("a static route cannot use an interface", "interface", name, "reason", now.fault.String())
	}
}

// of returns one of a route's interfaces, as that route can use it.
func (p *ports) of(r route, name string) port {
	in, its := p.byName[r.in], p.byName[name]
	if in.link != nil && its.link != nil && in.link.VRF != its.link.VRF {
		return port{fault: otherVRF}
	}
	return its
}
