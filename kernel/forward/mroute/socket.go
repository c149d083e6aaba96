package mroute

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/internal/wire"
)

// Socket options and an ioctl, which are the same in linux/mroute.h and linux/mroute6.h.
const (
	mrtInit        = 200
	mrtDone        = 201
	mrtAddVif      = 202
	mrtDelVif      = 203
	mrtAddMFC      = 204
	mrtDelMFC      = 205
	mrtPIM         = 208
	mrtAddMFCProxy = 210
	mrtDelMFCProxy = 211
	siocGetSGCount = unix.SIOCPROTOPRIVATE + 1
)

var native = binary.NativeEndian

// routingSocket is the one socket of a namespace that controls a family's multicast routing.
type routingSocket struct {
	family kernel.Family
	fd     int
	// file owns the descriptor, and reads from it.
	file *os.File
}

func wrapSocket(family kernel.Family, fd int) *routingSocket {
	return &routingSocket{family, fd, os.NewFile(uintptr(fd), "multicast routing socket")}
}

// openSocket turns multicast routing on in the namespace of the calling thread.
func openSocket(family kernel.Family) (*routingSocket, error) {
	open := wire.OpenFilteredICMPv6
	if family == kernel.IPv4 {
		open = func() (int, error) {
			return unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_IGMP)
		}
	}
	fd, err := open()
	if err != nil {
		return nil, fmt.Errorf("opening the multicast routing socket, which needs CAP_NET_RAW: %w", err)
	}
	s := wrapSocket(family, fd)
	if err := s.initialize(); err != nil {
		return nil, errors.Join(err, s.file.Close())
	}
	return s, nil
}

func (s *routingSocket) initialize() error {
	on := native.AppendUint32(nil, 1)
	switch err := s.set(mrtInit, on); {
	case errors.Is(err, unix.EADDRINUSE):
		return errors.New("another multicast routing daemon runs in this network namespace")
	case errors.Is(err, unix.ENOPROTOOPT):
		return fmt.Errorf("the kernel has no %v multicast routing: %s", s.family, remedy)
	case err != nil:
		return fmt.Errorf("starting multicast routing, which needs CAP_NET_ADMIN: %w", err)
	}
	if err := errors.Join(s.set(mrtPIM, on), s.addVif(registerVif, 0)); err != nil {
		return fmt.Errorf("the kernel cannot do PIM for %v (%w): %s", s.family, err, remedy)
	}
	return errors.Join(s.disableRegisterLink(), wire.Enlarge(s.fd, unix.SO_RCVBUF))
}

// disableRegisterLink stops the kernel from feeding the data of Registers back into the cache, where
// it would count as arriving by a wrong link. PIM forwards that data itself. The upcalls still come.
func (s *routingSocket) disableRegisterLink() error {
	request, err := unix.NewIfreq([...]string{kernel.IPv4: "pimreg", kernel.IPv6: "pim6reg"}[s.family])
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_NOARP)
	return os.NewSyscallError("disabling "+request.Name(), unix.IoctlIfreq(s.fd, unix.SIOCSIFFLAGS, request))
}

func (s *routingSocket) set(option int, value []byte) error {
	level := [...]int{kernel.IPv4: unix.IPPROTO_IP, kernel.IPv6: unix.IPPROTO_IPV6}[s.family]
	err := unix.SetsockoptString(s.fd, level, option, string(value))
	if errors.Is(err, unix.ENOMEM) {
		return forward.ErrFull
	}
	return err
}

// stop removes every vif and entry at once, whoever else holds the socket.
// MRT_PIM would stay on, and send the next routing daemon upcalls that it has not asked for.
func (s *routingSocket) stop() error {
	return errors.Join(s.set(mrtPIM, native.AppendUint32(nil, 0)), s.set(mrtDone, nil))
}

func (s *routingSocket) addVif(v vif, link kernel.LinkIndex) error {
	if s.family == kernel.IPv6 && link > math.MaxUint16 {
		return fmt.Errorf("the kernel cannot route IPv6 multicast on a link whose index is above %d: %s", math.MaxUint16, remedy)
	}
	return s.set(mrtAddVif, s.vifRequest(v, link))
}

func (s *routingSocket) deleteVif(v vif) error {
	if err := s.set(mrtDelVif, s.vifRequest(v, 0)); !errors.Is(err, unix.EADDRNOTAVAIL) {
		return err
	}
	return nil // It went with its link.
}

// vifRequest makes a struct vifctl or mif6ctl.
func (s *routingSocket) vifRequest(v vif, link kernel.LinkIndex) []byte {
	const viffRegister, viffUseIfindex, miffRegister = 4, 8, 1
	request := make([]byte, 16)
	native.PutUint16(request, uint16(v))
	request[3] = 1 // The TTL threshold.
	if s.family == kernel.IPv6 {
		if v == registerVif {
			request[2] = miffRegister
		}
		native.PutUint16(request[4:], uint16(link))
		return request[:12]
	}
	if request[2] = viffUseIfindex; v == registerVif {
		request[2] = viffRegister
	}
	native.PutUint32(request[8:], uint32(link))
	return request
}

// put adds or replaces an entry. A (*,G) has one for each parent.
func (s *routingSocket) put(flow forward.Flow, parent vif, out vifSet) error {
	if flow.Source.IsValid() {
		return s.set(mrtAddMFC, s.entryRequest(flow, parent, out))
	}
	return s.set(mrtAddMFCProxy, s.entryRequest(flow, parent, out))
}

// remove ignores the parent of an (S,G).
func (s *routingSocket) remove(flow forward.Flow, parent vif) error {
	option := mrtDelMFCProxy
	if flow.Source.IsValid() {
		option = mrtDelMFC
	}
	if err := s.set(option, s.entryRequest(flow, parent, 0)); !errors.Is(err, unix.ENOENT) {
		return err
	}
	return nil
}

// entryRequest makes a struct mfcctl or mf6cctl.
func (s *routingSocket) entryRequest(flow forward.Flow, parent vif, out vifSet) []byte {
	const ipv4Size, ipv6Size = 60, 92
	request := make([]byte, ipv6Size)
	rest := s.putFlow(request, flow)
	native.PutUint16(rest, uint16(parent))
	if s.family == kernel.IPv6 {
		native.PutUint32(rest[4:], uint32(out))
		return request
	}
	for v := range out.all {
		rest[2+v] = 1 // The TTL threshold.
	}
	return request[:ipv4Size]
}

// putFlow writes two struct in_addr or sockaddr_in6, and returns what follows them.
func (s *routingSocket) putFlow(request []byte, flow forward.Flow) []byte {
	size, offset := 4, 0
	if s.family == kernel.IPv6 {
		size, offset = unix.SizeofSockaddrInet6, 8
	}
	for _, address := range [...]netip.Addr{flow.Source, flow.Group} {
		copy(request[offset:], address.AsSlice())
		request = request[size:]
	}
	return request
}

// counters returns those of an (S,G), or zeros if the kernel has no such entry.
func (s *routingSocket) counters(flow forward.Flow) forward.Counters {
	const longSize = int(unsafe.Sizeof(uint(0)))
	var longs [2*unix.SizeofSockaddrInet6/longSize + 3]uint // A struct sioc_sg_req or sioc_sg_req6.
	request := unsafe.Slice((*byte)(unsafe.Pointer(&longs)), unsafe.Sizeof(longs))
	counts := longs[len(longs)-len(s.putFlow(request, flow))/longSize:]
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(s.fd), siocGetSGCount, uintptr(unsafe.Pointer(&longs))); errno != 0 {
		return forward.Counters{}
	}
	return countersOf(uint64(counts[0]), uint64(counts[1]), uint64(counts[2]))
}

// countersOf takes the packets that failed the RPF check out of the total. The kernel does not say
// how many bytes they had.
func countersOf(packets, bytes, wrongLink uint64) forward.Counters {
	if packets <= wrongLink {
		return forward.Counters{WrongLink: wrongLink}
	}
	return forward.Counters{Packets: packets - wrongLink, Bytes: bytes, WrongLink: wrongLink}
}
