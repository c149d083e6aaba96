package rtnl

import (
	"encoding/binary"
	"errors"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
)

// Hook is the parent of a link's filters in one direction (TC_H_MIN_INGRESS and TC_H_MIN_EGRESS of TC_H_CLSACT).
type Hook uint32

// The hooks of the clsact qdisc.
const (
	Ingress Hook = 0xfffffff2
	Egress  Hook = 0xfffffff3
)

// From linux/rtnetlink.h, pkt_sched.h and pkt_cls.h.
const (
	sizeofTcmsg                     = 20
	clsactParent, clsactHandle      = 0xfffffff1, 0xffff0000
	tcaKind, tcaOptions, tcaChain   = 1, 2, 11
	bpfClass, bpfFD, bpfName        = 3, 6, 7
	bpfFlags, bpfID, bpfActDirectly = 8, 11, 1
)

// Filter is a tc filter. The kernel also lists each priority in use, with a Handle of zero and no effect.
type Filter struct {
	Hook     Hook
	Chain    uint32
	Priority uint16
	// Protocol is an Ethernet type, or ETH_P_ALL.
	Protocol uint16
	Handle   uint32
	// Kind is the classifier, such as "u32".
	Kind string
	// Name, Class and Program are those of a "bpf" filter.
	Name    string
	Class   uint32
	Program uint32
	Effect  Effect
}

func tcRequest(link kernel.LinkIndex, handle, parent, info uint32) []byte {
	body := make([]byte, 4, 128)
	for _, word := range [...]uint32{uint32(link), handle, parent, info} {
		body = native.AppendUint32(body, word)
	}
	return body
}

func appendText(data []byte, kind uint16, text string) []byte {
	return appendAttribute(data, kind, append([]byte(text), 0))
}

// networkOrder converts to and from it.
func networkOrder(value uint16) uint16 {
	return binary.BigEndian.Uint16(native.AppendUint16(nil, value))
}

// TrafficControlLink returns the link that a message about a qdisc, chain or filter concerns.
func TrafficControlLink(m Message) kernel.LinkIndex { return kernel.LinkIndex(number(m.Body, 1)) }

// IngressQdisc returns "clsact", "ingress", or nothing for a link that has neither. Some kernels
// announce the answer to everybody, as RTM_NEWQDISC.
func (c *Conn) IngressQdisc(link kernel.LinkIndex) (kind string, err error) {
	err = c.request(unix.RTM_GETQDISC, unix.NLM_F_ECHO|unix.NLM_F_ACK, tcRequest(link, 0, clsactParent, 0), func(m Message) {
		kind = unix.ByteSliceToString(find(after(m.Body, sizeofTcmsg), tcaKind))
	})
	// Once a qdisc has been deleted, the place holds one that is built in and cannot be described.
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.EINVAL) {
		return "", nil
	}
	return kind, err
}

// AddClsact gives a link the clsact qdisc.
func (c *Conn) AddClsact(link kernel.LinkIndex) error {
	return c.change(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_EXCL, clsactRequest(link))
}

// DeleteClsact removes it, with all its filters.
func (c *Conn) DeleteClsact(link kernel.LinkIndex) error {
	return c.change(unix.RTM_DELQDISC, 0, clsactRequest(link))
}

func clsactRequest(link kernel.LinkIndex) []byte {
	return appendText(tcRequest(link, clsactHandle, clsactParent, 0), tcaKind, "clsact")
}

// Filters returns the filters of a hook. Those of a chain come in the order in which they run.
func (c *Conn) Filters(link kernel.LinkIndex, hook Hook) ([]Filter, error) {
	return dump(c, unix.RTM_GETTFILTER, tcRequest(link, 0, uint32(hook), 0), func(m Message) (Filter, bool) {
		filter := ParseFilter(m)
		filter.Hook = hook
		return filter, true
	})
}

// ParseFilter reads RTM_NEWTFILTER, but for the hook.
func ParseFilter(m Message) Filter {
	info, rest := number(m.Body, 4), after(m.Body, sizeofTcmsg)
	filter := Filter{
		Chain: number(find(rest, tcaChain), 0), Priority: uint16(info >> 16), Protocol: networkOrder(uint16(info)),
		Handle: number(m.Body, 2), Kind: unix.ByteSliceToString(find(rest, tcaKind)),
	}
	options := find(rest, tcaOptions)
	if filter.Kind == "bpf" {
		filter.Name = unix.ByteSliceToString(find(options, bpfName))
		filter.Class, filter.Program = number(find(options, bpfClass), 0), number(find(options, bpfID), 0)
	}
	if filter.Handle != 0 {
		filter.Effect = effectOf(filter, options)
	}
	return filter
}

func (f Filter) request(link kernel.LinkIndex) []byte {
	body := tcRequest(link, f.Handle, uint32(f.Hook), uint32(f.Priority)<<16|uint32(networkOrder(f.Protocol)))
	return appendNumber(appendText(body, tcaKind, "bpf"), tcaChain, f.Chain)
}

// SetProgramFilter adds a "bpf" filter whose program gives the verdict, or replaces its program in one
// step. A new filter runs before the others of its priority.
func (c *Conn) SetProgramFilter(link kernel.LinkIndex, filter Filter, program int) error {
	options := appendText(appendNumber(nil, bpfFD, uint32(program)), bpfName, filter.Name)
	if options = appendNumber(options, bpfFlags, bpfActDirectly); filter.Class != 0 {
		options = appendNumber(options, bpfClass, filter.Class)
	}
	return c.change(unix.RTM_NEWTFILTER, unix.NLM_F_CREATE, appendAttribute(filter.request(link), tcaOptions, options))
}

// DeleteProgramFilter removes a "bpf" filter.
func (c *Conn) DeleteProgramFilter(link kernel.LinkIndex, filter Filter) error {
	return c.change(unix.RTM_DELTFILTER, 0, filter.request(link))
}

// SetAllMulticast sets or clears a link's allmulticast flag.
func (c *Conn) SetAllMulticast(link kernel.LinkIndex, on bool) error {
	body := linkRequest(link)
	if on {
		native.PutUint32(body[8:], unix.IFF_ALLMULTI)
	}
	native.PutUint32(body[12:], unix.IFF_ALLMULTI)
	return c.change(unix.RTM_SETLINK, 0, body)
}

// IsIngressQdisc reports whether a message about a qdisc is about clsact or ingress.
func IsIngressQdisc(m Message) bool { return number(m.Body, 3) == clsactParent }
