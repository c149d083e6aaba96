package bfd

import (
	"net/netip"
	"time"

	"github.com/openconfig/ygot/ygot"

	"mcastd/models"
	"mcastd/models/state"
	"mcastd/protocols/bfd/packet"
	"mcastd/protocols/exchange"
)

const (
	root = "/routing/control-plane-protocols/bfd"
	// countingInterval is how far the counters may lag.
	countingInterval = time.Second
)

type tables struct {
	provider   *state.Table[struct{}, providerRow]
	sessions   *state.Table[sessionKey, sessionRow]
	statistics *state.Table[struct{}, totals]
}

type sessionKey struct {
	link    string
	address netip.Addr
}

// role is the kind of a session.
type role uint8

const (
	pairing role = iota
	heading
	tailing
	// delegated is any session of FRR's.
	delegated
)

type providerRow struct {
	kind    models.BfdProvider
	problem string
}

type sessionRow struct {
	role                            role
	local, remote                   packet.State
	localDiscr, remoteDiscr         uint32
	transmitInterval, detectionTime time.Duration
	hasHead, headUp, survivesCrash  bool
	socketError                     string
}

type totals struct {
	// used means that there has been a session. A daemon that never had one shows no BFD.
	used bool
	// delegated means that FRR sends and receives the packets, so that their counts are not known.
	delegated                                       bool
	received, sent, sendFailed, failures, queueFull uint64
	discarded                                       [discardCount]uint64
}

func newTables(store *state.Store) tables {
	return tables{
		provider: state.NewTable(store, state.Spec[struct{}, providerRow]{Path: root, Render: renderProvider}),
		sessions: state.NewTable(store, state.Spec[sessionKey, sessionRow]{
			Path:      root + "/session[interface=*][address=*]",
			FormatKey: func(key sessionKey) []string { return []string{key.link, key.address.String()} },
			ParseKey: func(keys []string) (sessionKey, bool) {
				address, err := netip.ParseAddr(keys[1])
				return sessionKey{keys[0], address}, err == nil
			},
			Render: renderSession,
		}),
		statistics: state.NewTable(store, state.Spec[struct{}, totals]{Path: root + "/statistics", Render: renderTotals}),
	}
}

func (t tables) close() {
	t.sessions.Close()
	t.statistics.Close()
	t.provider.Close()
}

func (w *Worker) publishProvider() {
	row := providerRow{kind: models.BfdProviderBuiltin}
	if w.frr != nil {
		row = providerRow{models.BfdProviderFrr, w.frr.problem}
	}
	if w.totals.used && !w.stopped && row != w.provider {
		w.provider = row
		w.tables.provider.Put(struct{}{}, row)
	}
}

func renderProvider(_ struct{}, row providerRow, _ time.Time) ygot.GoStruct {
	node := &models.Bfd{Provider: row.kind}
	if row.problem != "" {
		node.ProviderError = &row.problem
	}
	return node
}

func frrRow(peer exchange.BFDPeer, request exchange.BFDRequest, local exchange.BFDState, problem string) sessionRow {
	hasHead := request.HeadDiscriminator != 0 && !peer.Address.IsMulticast()
	return sessionRow{role: delegated, local: packet.State(local), hasHead: hasHead, socketError: problem}
}

func (s *session) publish() {
	row := sessionRow{
		local: s.state, remote: s.remote.State, localDiscr: s.localDiscr, remoteDiscr: s.remote.MyDiscriminator,
		transmitInterval: s.transmitInterval(), detectionTime: s.detectionTime(),
		hasHead: s.request.HeadDiscriminator != 0, headUp: s.tail.up(),
	}
	if s.request.TailOnly {
		row.role = tailing
		if row.headUp {
			row.local, row.remoteDiscr, row.detectionTime = packet.Up, s.tail.heard.MyDiscriminator, s.tail.detectionTime()
		}
	}
	s.put(row)
}

func (o *outlet) put(row sessionRow) {
	if row.socketError, row.survivesCrash = o.socketError, o.bequeathed; row != o.published {
		o.published = row
		o.w.tables.sessions.Put(o.key(), row)
	}
}

// noteTotals gathers the counts of many turns into one write. All workers share the store's lock, and a
// session in its steady state should not have to wait for that.
func (w *Worker) noteTotals() {
	w.totals.queueFull, w.totals.delegated = w.queueFull.Load(), w.frr != nil
	switch {
	case w.stopped || !w.totals.used || w.totals == w.published:
	case w.totals.failures != w.published.failures || w.totals.delegated != w.published.delegated || !w.published.used:
		w.published = w.totals
		w.tables.statistics.Put(struct{}{}, w.totals)
	default:
		w.counting.Hasten(countingInterval)
	}
}

func (w *Worker) publishTotals() {
	w.published = w.totals
	w.tables.statistics.Count(struct{}{}, w.totals)
}

var states = [...]models.E_McastdBfd_SessionState{
	packet.AdminDown: models.McastdBfd_SessionState_admin_down,
	packet.Down:      models.McastdBfd_SessionState_down,
	packet.Init:      models.McastdBfd_SessionState_init,
	packet.Up:        models.McastdBfd_SessionState_up,
}

func renderSession(_ sessionKey, row sessionRow, _ time.Time) ygot.GoStruct {
	node := &models.BfdSession{LocalState: states[row.local]}
	if row.role == pairing {
		node.RemoteState = states[row.remote]
	}
	if row.role == pairing || row.role == heading {
		node.LocalDiscriminator, node.TransmitInterval = &row.localDiscr, new(uint32(row.transmitInterval.Microseconds()))
	}
	if row.survivesCrash {
		node.SurvivesCrash = &row.survivesCrash
	}
	if row.remoteDiscr != 0 {
		node.RemoteDiscriminator, node.DetectionTime = &row.remoteDiscr, new(uint64(row.detectionTime.Microseconds()))
	}
	if row.hasHead {
		node.MultipointUp = &row.headUp
	}
	if row.socketError != "" {
		node.SocketError = &row.socketError
	}
	return node
}

func renderTotals(_ struct{}, t totals, _ time.Time) ygot.GoStruct {
	if t.delegated {
		return &models.BfdStatistics{Failures: &t.failures}
	}
	return &models.BfdStatistics{
		Received: &t.received, Sent: &t.sent, SendFailed: &t.sendFailed, Failures: &t.failures,
		Discarded: &models.BfdStatisticsDiscarded{
			Malformed: &t.discarded[malformed], HopLimit: &t.discarded[badHopLimit], Authentication: &t.discarded[authenticated],
			NoSession: &t.discarded[noSession], QueueFull: &t.queueFull,
		},
	}
}
