package main

import (
	"log/slog"

	"golang.org/x/sys/unix"

	"mcastd/kernel/forward/dataplane"
)

// cleanUp is --cleanup. It leaves the state directory as it is.
func (s *settings) cleanUp(log *slog.Logger) error {
	// The daemon may have run as another user, who then owns that directory. Without one, Uid stays root's.
	var stateDir unix.Stat_t
	_ = unix.Stat(s.access.StateDir, &stateDir)
	if err := dataplane.Cleanup(stateDir.Uid, dataplane.Options{Entries: s.limits.Routes, Log: log}); err != nil {
		return err
	}
	log.Info("cleaned up")
	return nil
}
