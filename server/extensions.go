package server

import (
	"cmp"
	"math/big"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"mcastd/server/internal/read"
)

const (
	// defaultRollbackAfter is the rollback duration of the commit-confirmed extension (§3.2.1).
	defaultRollbackAfter = 10 * time.Minute
	// maxName bounds the ID of a commit or of a role.
	maxName  = 256
	maxRoles = 1024
)

// extensions are those of one Set.
type extensions struct {
	master *gnmi_ext.MasterArbitration
	commit *gnmi_ext.Commit
	// rollbackAfter is the commit's rollback duration.
	rollbackAfter time.Duration
}

func (e *extensions) parse(all []*gnmi_ext.Extension, operations int) error {
	for _, extension := range all {
		master, commit := extension.GetMasterArbitration(), extension.GetCommit()
		switch {
		case master == nil && commit == nil:
			return read.RefuseExtension(extension)
		case master != nil && e.master != nil, commit != nil && e.commit != nil:
			return status.Error(codes.InvalidArgument, "an extension is given twice")
		case master != nil && master.GetElectionId() == nil:
			return status.Error(codes.InvalidArgument, "master arbitration needs an election ID")
		case len(master.GetRole().GetId()) > maxName || len(commit.GetId()) > maxName:
			return status.Errorf(codes.InvalidArgument, "the ID of a role or a commit is longer than the limit of %d bytes", maxName)
		}
		e.master, e.commit = cmp.Or(master, e.master), cmp.Or(commit, e.commit)
	}
	if e.commit == nil {
		return nil
	}
	begin, postpone := e.commit.GetCommit(), e.commit.GetSetRollbackDuration()
	e.rollbackAfter = cmp.Or(begin.GetRollbackDuration(), postpone.GetRollbackDuration()).AsDuration()
	switch {
	case e.commit.GetId() == "":
		return status.Error(codes.InvalidArgument, "the commit extension needs an ID")
	case e.commit.GetAction() == nil:
		return status.Error(codes.InvalidArgument, "the commit extension needs an action: commit, confirm, cancel or set_rollback_duration")
	case e.rollbackAfter < 0, postpone != nil && e.rollbackAfter == 0:
		return status.Errorf(codes.InvalidArgument, "the rollback duration is %v, and must be above zero", e.rollbackAfter)
	case begin == nil && operations > 0:
		return status.Errorf(codes.InvalidArgument, "a pending commit cannot be amended: send %s with no operations", e.commitAction())
	}
	// gnmic sends a zero where its user gave no duration.
	e.rollbackAfter = cmp.Or(e.rollbackAfter, defaultRollbackAfter)
	return nil
}

func (e *extensions) commitAction() string {
	switch {
	case e.commit.GetConfirm() != nil:
		return "confirm"
	case e.commit.GetCancel() != nil:
		return "cancel"
	case e.commit.GetSetRollbackDuration() != nil:
		return "set_rollback_duration"
	}
	return "commit"
}

// masters holds the highest election ID of each role since the daemon started.
type masters struct {
	mu      sync.Mutex
	highest map[string]*big.Int
}

// arbitrate runs a write unless its claim, which may be nil, is stale. A newer claim waits for the write,
// so once a master has been answered, none of its predecessor's writes can follow.
func (m *masters) arbitrate(claim *gnmi_ext.MasterArbitration, write func() error) error {
	if claim == nil {
		return write()
	}
	role, id := claim.GetRole().GetId(), new(big.Int).SetUint64(claim.GetElectionId().GetHigh())
	id.Lsh(id, 64).Or(id, new(big.Int).SetUint64(claim.GetElectionId().GetLow()))
	m.mu.Lock()
	defer m.mu.Unlock()
	switch highest := m.highest[role]; {
	case highest == nil && len(m.highest) == maxRoles:
		return status.Errorf(codes.ResourceExhausted, "master arbitration is at its limit of %d roles", maxRoles)
	case highest != nil && id.Cmp(highest) < 0:
		return status.Errorf(codes.PermissionDenied, "the election ID %v is below that of the master of the role %q, which is %v", id, role, highest)
	}
	if m.highest == nil {
		m.highest = map[string]*big.Int{}
	}
	m.highest[role] = id
	return write()
}
