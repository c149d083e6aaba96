package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"syscall"

	"golang.org/x/sys/unix"

	"mcastd/server/auth"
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
	if !hostAddresses()[bound.IP.String()] {
		d.log.Warn("no interface has the address of "+flag+", so no client can connect until one does", "address", bound.IP.String())
	}
}

// coverNewAddresses has the generated certificate of a wildcard listener name the addresses that the
// configuration has added since before was read.
func (d *daemon) coverNewAddresses(guard *auth.Guard, listener net.Listener, before map[string]bool) {
	bound, ok := listener.Addr().(*net.TCPAddr)
	if !ok || !bound.IP.IsUnspecified() || d.access.TLSCert != "" || maps.Equal(before, hostAddresses()) {
		return
	}
	if err := guard.Reload(); err != nil {
		d.log.Warn("cannot add the configured addresses to the server certificate", "error", err)
	}
}

func hostAddresses() map[string]bool {
	found := map[string]bool{}
	addresses, _ := net.InterfaceAddrs() // The monitor has read them, so this can too.
	for _, address := range addresses {
		if subnet, ok := address.(*net.IPNet); ok {
			found[subnet.IP.String()] = true
		}
	}
	return found
}
