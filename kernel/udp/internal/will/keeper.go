package will

import (
	"errors"
	"io"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"mcastd/kernel/internal/keeper"
)

// Each will is sent a few times, since nobody is left to notice its loss, and all before the next daemon can send.
const copies, pause = 3, 5 * time.Millisecond

var program = keeper.Program{Name: "bfd-keeper", Run: keep}

func init() { program.Main() }

// keep holds the wills until the daemon dies, and then sends them.
func keep(daemon *keeper.Conn, liveness *os.File) error {
	go func() {
		defer func() { _ = liveness.Close() }()    // It was only mapped.
		if awaitDeath(int(liveness.Fd())) == nil { // Otherwise the connection still ends, only later.
			_ = daemon.CloseRead() // What has been written can still be read.
		}
	}()
	wills := keeper.Held{}
	for {
		message, err := daemon.Receive()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil || message.Version != keeper.Current {
			return err
		}
		wills.Apply(message)
	}
	for range copies {
		for _, will := range wills {
			send(will)
		}
		time.Sleep(pause)
	}
	return nil
}

// marshal makes the payload of a Hold: the length of the destination, the destination and the datagram.
func marshal(to netip.AddrPort, datagram []byte) ([]byte, error) {
	destination, err := to.MarshalBinary()
	return append(append([]byte{byte(len(destination))}, destination...), datagram...), err
}

func send(will keeper.Message) {
	var to netip.AddrPort
	if end := 1 + int(will.Payload[0]); to.UnmarshalBinary(will.Payload[1:end]) == nil {
		_ = unix.Sendto(will.Socket, will.Payload[end:], 0, SocketAddress(to)) // There is nobody to tell.
	}
}

// SocketAddress is an address as the kernel takes it.
func SocketAddress(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port())}
}
