package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"
)

// listen binds the address of a flag even if the host does not have it yet: after a reboot, it may be the
// configuration that adds it.
func listen(flag, address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if errors.Is(err, unix.EADDRNOTAVAIL) {
		config := net.ListenConfig{Control: allowAbsentAddress}
		config.SetMultipathTCP(false) // Its sockets lack the option on older kernels.
		listener, err = config.Listen(context.Background(), "tcp", address)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	return listener, nil
}

// allowAbsentAddress sets IP_FREEBIND, which Linux applies to both families.
func allowAbsentAddress(_, _ string, socket syscall.RawConn) (err error) {
	failure := socket.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_FREEBIND, 1) })
	return errors.Join(failure, err)
}

// warnIfUnreachable is for once the configuration has added its addresses. One that is still absent may be a typing error.
func (d *daemon) warnIfUnreachable(flag string, listener net.Listener) {
	bound, ok := listener.Addr().(*net.TCPAddr)
	if !ok || bound.IP.IsUnspecified() || bound.IP.IsLoopback() {
		return
	}
	present, err := net.InterfaceAddrs()
	if err == nil && !slices.ContainsFunc(present, func(address net.Addr) bool {
		subnet, ok := address.(*net.IPNet)
		return ok && subnet.IP.Equal(bound.IP)
	}) {
		d.log.Warn("no interface has the address of "+flag+", so no client can connect until one does", "address", bound.IP.String())
	}
}
