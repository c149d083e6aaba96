package udp

import (
	"bytes"
	"errors"
	"time"

	"mcastd/kernel/udp/internal/will"
)

// keeperPause is the least time between two starts of a keeper.
const keeperPause = time.Second

var errKeeperEnded = errors.New("the process bfd-keeper has ended")

// supervisor starts a stack's keeper when the first will is made, and again if it has ended.
type supervisor struct {
	keeper  *will.Keeper
	started time.Time
	// failure is why there is no keeper.
	failure error
}

func (s *supervisor) ensure() error {
	if s.keeper.Alive() {
		return nil
	}
	if time.Since(s.started) < keeperPause {
		return s.failure
	}
	err := s.keeper.Stop()
	s.started = time.Now()
	if s.keeper, s.failure = will.Start(); s.failure != nil {
		return s.failure
	}
	s.failure = errKeeperEnded
	return err
}

func (s *sender) Bequeath(payload []byte) error {
	if payload == nil {
		s.keeper.Revoke(s.fd)
		s.keeper = nil
		return nil
	}
	if s.keeper.Alive() && bytes.Equal(payload, s.will) {
		return nil
	}
	err := s.supervisor.ensure()
	if err == nil {
		err = s.supervisor.keeper.Set(s.fd, s.remote, payload)
	}
	if err == nil {
		s.keeper, s.will = s.supervisor.keeper, append(s.will[:0], payload...)
	}
	return err
}
