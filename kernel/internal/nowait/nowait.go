// Package nowait makes system calls that cannot wait, without telling Go's scheduler.
//
// An ordinary call wakes the runtime's monitor thread, which then looks every 20 µs for a thread to
// relieve. For a router that handles one packet and sleeps again, that is half of all its context
// switches. A call made here keeps its processor and holds up the collector, so it must be on a
// descriptor that does not block, and take no lock that the kernel may hold for long, such as RTNL.
package nowait

import (
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

func result(count, _ uintptr, errno unix.Errno) (int, error) {
	if errno != 0 {
		return 0, errno
	}
	return int(count), nil
}

// Ready is epoll_wait(2) with no timeout.
func Ready(poller int, events []unix.EpollEvent) (int, error) {
	return result(unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(poller), uintptr(unsafe.Pointer(unsafe.SliceData(events))), uintptr(len(events)), 0, 0, 0))
}

func newHeader(address unsafe.Pointer, addressLen uint32, vector *unix.Iovec, data, control []byte) unix.Msghdr {
	vector.Base = unsafe.SliceData(data)
	vector.SetLen(len(data))
	header := unix.Msghdr{Name: (*byte)(address), Namelen: addressLen, Iov: vector, Iovlen: 1, Control: unsafe.SliceData(control)}
	header.SetControllen(len(control))
	return header
}

// Receive is recvmsg(2). Of the sender it tells only the link of a packet socket, and an IP address.
func Receive(fd int, data, control []byte) (length, controlLen int, from unix.Sockaddr, err error) {
	var address unix.RawSockaddrAny
	header := newHeader(unsafe.Pointer(&address), unix.SizeofSockaddrAny, new(unix.Iovec), data, control)
	if length, err = result(unix.RawSyscall(unix.SYS_RECVMSG, uintptr(fd), uintptr(unsafe.Pointer(&header)), unix.MSG_DONTWAIT)); err != nil {
		return 0, 0, nil, err
	}
	switch address.Addr.Family {
	case unix.AF_PACKET:
		from = &unix.SockaddrLinklayer{Ifindex: int((*unix.RawSockaddrLinklayer)(unsafe.Pointer(&address)).Ifindex)}
	case unix.AF_INET:
		from = &unix.SockaddrInet4{Addr: (*unix.RawSockaddrInet4)(unsafe.Pointer(&address)).Addr}
	case unix.AF_INET6:
		from = &unix.SockaddrInet6{Addr: (*unix.RawSockaddrInet6)(unsafe.Pointer(&address)).Addr}
	}
	return length, int(header.Controllen), from, nil
}

// Send is sendmsg(2) on a raw socket.
func Send(fd int, data, control []byte, to netip.Addr) error {
	var header unix.Msghdr
	if vector := new(unix.Iovec); to.Is4() {
		header = newHeader(unsafe.Pointer(&unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: to.As4()}), unix.SizeofSockaddrInet4, vector, data, control)
	} else {
		header = newHeader(unsafe.Pointer(&unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: to.As16()}), unix.SizeofSockaddrInet6, vector, data, control)
	}
	_, err := result(unix.RawSyscall(unix.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(&header)), unix.MSG_DONTWAIT))
	return err
}

// Unsent returns the memory that a socket's packets hold until their link has sent them (SIOCOUTQ).
func Unsent(fd int) (int, error) {
	var size int32
	_, err := result(unix.RawSyscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCOUTQ, uintptr(unsafe.Pointer(&size))))
	return int(size), err
}

// Overflows counts the packets that found a socket's buffer full (SO_MEMINFO). The count wraps.
func Overflows(fd int) (uint32, error) {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, err := result(unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0))
	return info[unix.SK_MEMINFO_DROPS], err
}
