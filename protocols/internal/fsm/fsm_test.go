package fsm_test

import (
	"log/slog"
	"net/netip"
	"strings"
	"testing"

	"mcastd/kernel/forward"
	"mcastd/protocols/internal/fsm"
)

type state uint8

func (s state) String() string { return [...]string{"NoInfo", "Join"}[s] }

var machine = fsm.Machine{Name: "downstream", Flow: forward.Flow{Group: netip.MustParseAddr("239.1.1.1")}, Interface: "e1"}

func TestOnlyAChangeIsReported(t *testing.T) {
	var out strings.Builder
	log := slog.New(slog.NewTextHandler(&out, &slog.HandlerOptions{Level: slog.LevelDebug}))
	var s state
	if !fsm.Move(log, machine, &s, 1, "a Join came") || fsm.Move(log, machine, &s, 1, "a Join came again") || s != 1 {
		t.Errorf("the state is %v, or Move misreported a change", s)
	}
	const want = `msg=transition machine=downstream flow=(*,239.1.1.1) interface=e1 from=NoInfo to=Join reason="a Join came"` + "\n"
	if !strings.HasSuffix(out.String(), want) || strings.Count(out.String(), "\n") != 1 {
		t.Errorf("the log is %q, want one line that ends in %q", out.String(), want)
	}
}

func TestATransitionAllocatesNothingWithoutDebug(t *testing.T) {
	log := slog.New(slog.NewTextHandler(new(strings.Builder), nil))
	var s state
	if count := testing.AllocsPerRun(10, func() { fsm.Move(log, machine, &s, 1-s, "a timer") }); count != 0 {
		t.Errorf("%v allocations", count)
	}
}
