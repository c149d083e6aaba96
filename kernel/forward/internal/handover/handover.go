// Package handover makes a family's multicast routing sockets outlive the daemon. A keeper holds them open,
// one for each multicast routing table, and hands them to the next daemon.
package handover

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"sync"
	"time"

	"mcastd/kernel"
	"mcastd/kernel/forward/internal/rendezvous"
	"mcastd/kernel/internal/keeper"
	"mcastd/kernel/internal/netns"
)

// DefaultTable stands for the table of a socket that has no MRT_TABLE.
const DefaultTable kernel.TableID = 0

// restartPause is the least time between two tries to replace a keeper.
const restartPause = time.Second

// Keeper runs a keeper process while there is a socket to hold, and replaces one that is killed. It is safe
// for concurrent use.
type Keeper struct {
	family    kernel.Family
	namespace *netns.Handle
	log       *slog.Logger

	mutex sync.Mutex
	// sockets are the caller's descriptors, which must stay open until Drop or Leave.
	sockets map[kernel.TableID]int
	// running is nil while there is no process.
	running *connection
	// replaced is when a lost process was last replaced.
	replaced time.Time
	retry    *time.Timer
}

// New starts no process yet.
func New(family kernel.Family, namespace *netns.Handle, log *slog.Logger) *Keeper {
	return &Keeper{family: family, namespace: namespace, log: log.With("family", family.String()), sockets: map[kernel.TableID]int{}}
}

// Adopt returns the sockets that an earlier daemon left, which go on being held. The caller owns the descriptors.
func (k *Keeper) Adopt() (map[kernel.TableID]int, error) {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	var found *connection
	var held keeper.Held
	err := k.namespace.Do(func() (err error) {
		found, held, err = find(k.family, 0, k.log)
		return err
	})
	if found == nil {
		return nil, err
	}
	for table, message := range held {
		k.sockets[kernel.TableID(table)] = message.Socket
	}
	k.watch(found)
	if found.version > keeper.Current {
		k.log.Warn(program.Name+" is from a later release, so it is replaced; only the default table's entries can be adopted",
			"version", found.version, "known_version", keeper.Current, "adopted", len(held) > 0)
	}
	if found.version > keeper.Current || len(held) == 0 {
		if err := k.restart(); err != nil {
			k.log.Warn("cannot replace "+program.Name, "error", err)
		}
	}
	return maps.Clone(k.sockets), nil
}

// Hold makes a table's socket outlive this process. After an error, the keeper goes on trying.
func (k *Keeper) Hold(table kernel.TableID, socket int) error {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	if former, found := k.sockets[table]; found && former == socket && k.running != nil && k.running.alive() {
		return nil
	}
	k.sockets[table] = socket
	return k.update(hold(table, socket))
}

// Drop undoes Hold. With the last socket the process ends.
func (k *Keeper) Drop(table kernel.TableID) error {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	if _, found := k.sockets[table]; !found {
		return nil
	}
	delete(k.sockets, table)
	return k.update(keeper.Message{Kind: keeper.Drop, Key: uint32(table)})
}

// Leave lets the process wait for the next daemon, as the death of this one does.
func (k *Keeper) Leave() error {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	clear(k.sockets)
	left := k.running
	k.running = nil
	if left == nil {
		return nil
	}
	return left.Close()
}

func hold(table kernel.TableID, socket int) keeper.Message {
	return keeper.Message{Kind: keeper.Hold, Key: uint32(table), Socket: socket}
}

// update tells the process of a change, or replaces one that cannot be told.
func (k *Keeper) update(change keeper.Message) error {
	if len(k.sockets) > 0 && k.running != nil && k.running.version == keeper.Current && k.running.TrySend(change) == nil {
		return nil
	}
	return k.restart()
}

// restart ends the process, and starts another if there is a socket to hold. If that fails, it is tried again later.
func (k *Keeper) restart() error {
	if k.running != nil {
		if err := k.running.end(); err != nil {
			k.log.Warn("cannot end "+program.Name, "error", err)
		}
		k.running = nil
	}
	if len(k.sockets) == 0 {
		return nil
	}
	if err := k.namespace.Do(k.start); err != nil {
		if k.retry != nil {
			k.retry.Stop()
		}
		k.retry = time.AfterFunc(restartPause, func() { k.replace(nil) })
		return fmt.Errorf("starting the process that keeps the kernel forwarding: %w", err)
	}
	return nil
}

func (k *Keeper) start() error {
	listener, err := rendezvous.Listen(socketName(k.family))
	if err != nil {
		return err
	}
	file, err := listener.File()
	if err := errors.Join(err, listener.Close()); err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // The keeper has its own.
	child, err := program.Start(file, k.family.String())
	if err != nil {
		return err
	}
	started := &connection{Conn: child.Conn, version: keeper.Current, child: child}
	for table, socket := range k.sockets {
		if err := started.TrySend(hold(table, socket)); err != nil {
			return errors.Join(err, started.end())
		}
	}
	k.watch(started)
	return nil
}

// watch makes a process the running one, and replaces it if it ends unasked.
func (k *Keeper) watch(process *connection) {
	k.running = process
	due := k.replaced.Add(restartPause)
	go func() {
		if process.awaitEnd() == nil {
			time.AfterFunc(time.Until(due), func() { k.replace(process) })
		}
	}()
}

// replace does nothing if something else has taken the place of the lost process, which is nil after a failed start.
func (k *Keeper) replace(lost *connection) {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	if k.running != lost || len(k.sockets) == 0 {
		return
	}
	k.replaced = time.Now()
	switch err := k.restart(); {
	case err == nil:
		k.log.Warn(program.Name + " was not running, and has been replaced")
	case lost != nil:
		k.log.Error(program.Name+" has ended, so forwarding would not survive a crash; trying again", "error", err)
	}
}
