package handover

import (
	"errors"
	"maps"
	"net"
	"os"
	"slices"
	"time"

	"mcastd/kernel/forward/internal/rendezvous"
	"mcastd/kernel/internal/keeper"
)

// orphanTimeout is how long a keeper waits for the next daemon. It is far beyond any restart, and stops a
// forgotten keeper from forwarding for ever.
const orphanTimeout = time.Hour

var program = keeper.Program{Name: "mroute-keeper", Run: func(daemon *keeper.Conn, socket *os.File) error {
	opened, err := net.FileListener(socket)
	listener, ok := opened.(*net.UnixListener)
	if err := errors.Join(err, socket.Close()); err != nil || !ok {
		return err
	}
	return keep(daemon, listener, orphanTimeout)
}}

func init() { program.Main() }

// keep serves one daemon at a time, until one ends it or none comes in time.
func keep(daemon *keeper.Conn, listener *net.UnixListener, timeout time.Duration) error {
	// Strangers are turned away all the time, or they could fill the backlog ahead of the next daemon.
	next := make(chan *keeper.Conn)
	go func() {
		for conn, err := rendezvous.Accept(listener); err == nil; conn, err = rendezvous.Accept(listener) {
			next <- &keeper.Conn{UnixConn: conn}
		}
	}()
	sockets := keeper.Held{}
	for !serve(daemon, sockets) {
		_ = daemon.Close() // Its process has gone.
		select {
		case daemon = <-next:
			greet(daemon, sockets)
		case <-time.After(timeout):
			sockets.Close()
			return listener.Close()
		}
	}
	sockets.Close()
	// The connection is closed last, since the daemon waits for that.
	return errors.Join(listener.Close(), daemon.Close())
}

// greet leaves a failure for serve to find.
func greet(daemon *keeper.Conn, sockets keeper.Held) {
	for _, table := range slices.Sorted(maps.Keys(sockets)) {
		_ = daemon.Send(sockets[table])
	}
	_ = daemon.Send(keeper.Message{Kind: keeper.ListEnd})
}

// serve returns when the daemon goes, or asks the keeper to exit.
func serve(daemon *keeper.Conn, sockets keeper.Held) (exit bool) {
	for {
		message, err := daemon.Receive()
		switch {
		case err != nil:
			return false
		case message.Version == keeper.Original:
			return true
		case message.Version != keeper.Current: // The greeting has told the daemon which version to speak.
			message.Discard()
			return false
		}
		sockets.Apply(message)
	}
}
