// Package will sends datagrams for a process that has died. A keeper holds a copy of each socket, and its
// will: the datagram to send from it.
package will

import (
	"errors"
	"fmt"
	"net/netip"

	"mcastd/kernel/internal/keeper"
)

// Keeper is a keeper process. It is for one goroutine at a time.
type Keeper struct {
	process  *keeper.Process
	liveness *liveness
}

// Start starts a keeper with no wills. It does not wait for it.
func Start() (*Keeper, error) {
	liveness, err := startLiveness()
	if err != nil {
		return nil, err
	}
	process, err := program.Start(liveness.file)
	if err != nil {
		return nil, errors.Join(err, liveness.stop())
	}
	return &Keeper{process, liveness}, nil
}

// Alive reports whether there is a keeper that still runs.
func (k *Keeper) Alive() bool { return k != nil && k.process.Alive() }

// Set gives a socket a will, or a new one. It does not block.
func (k *Keeper) Set(socket int, to netip.AddrPort, datagram []byte) error {
	payload, err := marshal(to, datagram)
	if err == nil {
		err = k.process.TrySend(keeper.Message{Kind: keeper.Hold, Key: uint32(socket), Payload: payload, Socket: socket})
	}
	if err != nil {
		return fmt.Errorf("writing to %s: %w", program.Name, err)
	}
	return nil
}

// Revoke takes a will back, and has the keeper close its copy of the socket. If the keeper cannot be told,
// it is ended.
func (k *Keeper) Revoke(socket int) {
	if k.Alive() && k.process.TrySend(keeper.Message{Kind: keeper.Drop, Key: uint32(socket)}) != nil {
		k.process.Kill()
	}
}

// Stop ends the keeper, which sends nothing. There may be none.
func (k *Keeper) Stop() error {
	if k == nil {
		return nil
	}
	k.process.Kill()
	return errors.Join(k.liveness.stop(), k.process.Close())
}
