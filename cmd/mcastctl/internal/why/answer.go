package why

import (
	"fmt"
	"net/netip"
	"slices"

	"mcastd/cmd/mcastctl/internal/ui"
	"mcastd/kernel"
)

// cause names a reason why a stream does not flow. Scripts match on these, and docs/troubleshooting.md
// has a row for each.
type cause string

const (
	linkLocalGroup      cause = "link-local-group"
	pimOff              cause = "pim-off"
	pimFailed           cause = "pim-failed"
	noReceiver          cause = "no-receiver"
	anySourceInSSM      cause = "any-source-in-ssm-range"
	joinRefused         cause = "join-refused"
	sourceNotWanted     cause = "source-not-wanted"
	receiverWithoutPIM  cause = "receiver-interface-without-pim"
	notDR               cause = "not-dr"
	notDF               cause = "not-df"
	assertLost          cause = "assert-lost"
	prunedDownstream    cause = "pruned"
	sameLink            cause = "same-link"
	noRP                cause = "no-rp"
	noRoute             cause = "no-route"
	rpfWithoutPIM       cause = "rpf-interface-without-pim"
	noNeighbor          cause = "no-neighbor"
	sourceWithoutPIM    cause = "source-interface-without-pim"
	ttlTooLow           cause = "ttl-too-low"
	registerUnanswered  cause = "register-unanswered"
	rpHashClash         cause = "rp-hash-clash"
	saFiltered          cause = "sa-filtered"
	saFailsRPF          cause = "sa-peer-rpf"
	saOverLimit         cause = "sa-limit"
	peerDown            cause = "msdp-peer-down"
	sourceUnknown       cause = "source-unknown"
	bfdUnavailable      cause = "bfd-unavailable"
	inputFirewall       cause = "input-firewall"
	outputFirewall      cause = "output-firewall"
	congestion          cause = "congestion"
	sendError           cause = "send-error"
	forwardingError     cause = "forwarding-error"
	interfaceError      cause = "forwarding-interface-error"
	earlierFilter       cause = "earlier-filter"
	wrongInterface      cause = "wrong-interface"
	staticInterfaceDown cause = "static-interface-down"
	staticFlowLimit     cause = "static-flow-limit"
	noPackets           cause = "no-packets"
)

// finding is the outcome of one check. It has a cause if it stops the stream, or a branch of it.
type finding struct {
	Check  string `json:"check"`
	Cause  cause  `json:"cause,omitempty"`
	Fact   string `json:"fact"`
	Advice string `json:"advice,omitempty"`
}

type answer struct {
	Source netip.Addr `json:"source"`
	Group  netip.Addr `json:"group"`
	Flows  bool       `json:"flows"`
	// Rate is absent where the router counts no packets of the stream.
	Rate     *float64  `json:"packets-per-second,omitempty"`
	Findings []finding `json:"findings"`
}

// inquiry runs the checks on the facts, from the receivers towards the source.
type inquiry struct {
	*facts
	answer
	// check names the one that is running.
	check string
}

func diagnose(f *facts) answer {
	q := &inquiry{facts: f, answer: answer{Source: f.source, Group: f.group}, check: "router"}
	q.routing()
	q.hindrances()
	return q.answer
}

func (q *inquiry) routing() {
	if !q.routable() {
		return
	}
	for _, step := range []struct {
		name string
		run  func()
	}{
		{"receivers", q.receivers}, {"group", q.groupMode}, {"upstream", q.upstream},
		{"source", q.sender}, {"msdp", q.announcement}, {"packets", q.packets}, {"rp", q.rendezvous}, {"bfd", q.bfd},
		{"drops", q.drops},
	} {
		q.check = step.name
		step.run()
	}
}

func (q *inquiry) fine(format string, arguments ...any) { q.problem("", format, arguments...) }

func (q *inquiry) problem(c cause, format string, arguments ...any) *finding {
	q.Findings = append(q.Findings, finding{Check: q.check, Cause: c, Fact: fmt.Sprintf(format, arguments...)})
	return &q.Findings[len(q.Findings)-1]
}

func (f *finding) advise(format string, arguments ...any) {
	f.Advice = fmt.Sprintf(format, arguments...)
}

// explained reports whether one of the checks has found a cause.
func (q *inquiry) explained(checks ...string) bool {
	return slices.ContainsFunc(q.Findings, func(f finding) bool { return f.Cause != "" && slices.Contains(checks, f.Check) })
}

func (q *inquiry) routable() bool {
	switch family := kernel.FamilyOf(q.group); {
	case !kernel.IsRoutableGroup(q.group):
		q.problem(linkLocalGroup, "%v is local to its link: no router forwards it.", q.group).
			advise("Use a group of wider scope, such as one in %s.", [...]string{"239.0.0.0/8", "ff05::/16"}[family])
	case q.staticRoutes():
	case q.pim.Has("status/error"):
		q.problem(pimFailed, "PIM cannot start: %s.", q.pim.Text("status/error")).
			advise("Look at the daemon's log and its privileges. It keeps trying.")
	case len(q.pimLinks) == 0:
		q.problem(pimOff, "No interface runs PIM for %v, so this router forwards nothing.", family).
			advise("Add the links towards the source and the receivers under pim/interfaces, or add a static route.")
	default:
		return true
	}
	return false
}

func (a answer) write(console *ui.Console) {
	if a.Flows {
		console.Line(ui.Good.Of("(%v, %v) flows here.", a.Source, a.Group))
	} else {
		console.Line(ui.Bad.Of("(%v, %v) does not flow here.", a.Source, a.Group))
	}
	console.Line()
	for _, f := range a.Findings {
		mark, style := "ok", ui.Good
		if f.Cause != "" && a.Flows {
			mark, style = "note", ui.Unsure
		} else if f.Cause != "" {
			mark, style = "STOP", ui.Bad
		}
		console.Line(style.Of("%-4s", mark), ui.Plain.Of("  %-9s  %s", f.Check, f.Fact), ui.Faint.Of("%s", ui.After(" [", string(f.Cause), "]")))
		if f.Advice != "" {
			console.Line(ui.Plain.Of("%17s", ""), ui.Text{Words: f.Advice, Style: ui.Strong})
		}
	}
}
