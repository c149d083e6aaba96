package sm_test

import (
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

var transition = regexp.MustCompile(`msg=transition .*machine=(.*) flow=\S+.* from=(\S+) to=(\S+) reason=(.*)`)

// logs requires the transitions of one machine since the bench began to log them.
func (b *bench) logs(machine string, wanted ...string) {
	b.t.Helper()
	var got []string
	for _, m := range transition.FindAllStringSubmatch(strings.ReplaceAll(b.log.String(), `"`, ""), -1) {
		if m[1] == machine {
			got = append(got, m[2]+" to "+m[3]+": "+m[4])
		}
	}
	if !slices.Equal(got, wanted) {
		b.t.Errorf("%s logged %q, want %q", machine, got, wanted)
	}
}

func TestEachMachineLogsItsTransitions(t *testing.T) {
	debug := func(run func(*bench)) func(*bench) {
		return func(b *bench) {
			b.level.Set(slog.LevelDebug)
			run(b)
		}
	}
	rows(t, []row{
		{"upstream, downstream and assert", debug(func(b *bench) {
			b.join(b.child, b.sg.entry)
			b.data(b.up)
			b.data(b.lan)
			b.prune(b.child, b.sg.entry)
			b.Advance(pruneWait)
			b.logs("downstream", "NoInfo to Join: received a Join", "Join to Prune-Pending: received a Prune",
				"Prune-Pending to NoInfo: no Join overrode the Prune")
			b.logs("upstream", "NotJoined to Joined: JoinDesired is true", "Joined to NotJoined: JoinDesired is false")
			b.logs("assert", "NoInfo to Winner: data arrived on an outgoing interface", "Winner to NoInfo: CouldAssert is false")
			b.logs("SPTbit", "Clear to Set: a packet came by the source tree", "Set to Clear: JoinDesired is false")
		})},
		{"(S,G,rpt)", debug(func(b *bench) {
			b.tell(b.child, nil, 100, list(b.star.entry), list(b.rpt))
			b.Advance(pruneWait)
			b.join(b.child, b.rpt)
			b.logs("downstream (S,G,rpt)", "NoInfo to Prune-Pending: received a Prune",
				"Prune-Pending to Prune: no Join overrode the Prune", "Prune to NoInfo: received a Join")
			b.logs("upstream (S,G,rpt)", "RPTNotJoined to NotPruned: PruneDesired is false",
				"NotPruned to Pruned: PruneDesired is true", "Pruned to NotPruned: PruneDesired is false")
		})},
		{"register", debug(func(b *bench) {
			b.suppressed()
			b.probing()
			b.Advance(5 * time.Second)
			b.logs("register", "NoInfo to Join: CouldRegister is true", "Join to Prune: received a Register-Stop",
				"Prune to Join-Pending: the Register-Stop Timer expired", "Join-Pending to Join: no Register-Stop answered the Null-Register")
		})},
		{"handover", debug(func(b *bench) {
			b.switching()
			b.sendsBothWays()
			b.Advance(5 * time.Second)
			b.logs("handover", "Done to Joining: the new path has been joined", "Joining to Comparing: the new path delivered a packet",
				"Comparing to Ready: a packet came by both paths", "Ready to Draining: the wait is over",
				"Draining to Lingering: the old path has had time for its last packets", "Lingering to Done: no more reports are expected")
		})},
		{"none above debug level", func(b *bench) {
			b.joined(b.sg)
			b.logs("upstream")
		}},
	})
}
