package bmp

import (
	"net/netip"
	"time"

	"github.com/openconfig/ygot/ygot"

	"mcastd/models"
	"mcastd/models/state"
)

type tables struct {
	station *state.Table[struct{}, stationRow]
	senders *state.Table[netip.Addr, senderRow]
}

type stationRow struct {
	// listenError is empty while the port is open.
	listenError string
	refused     uint64
}

type senderRow struct {
	connected                      bool
	lastError                      string
	neighbors, routes              uint32
	messages, malformed, overLimit uint64
	skipped                        skipped
	encoding                       encoding
}

func newTables(store *state.Store, path string) *tables {
	return &tables{
		station: state.NewTable(store, state.Spec[struct{}, stationRow]{Path: path, Render: renderStation}),
		senders: state.NewTable(store, state.Spec[netip.Addr, senderRow]{
			Path:      path + "/sender[address=*]",
			FormatKey: func(address netip.Addr) []string { return []string{address.String()} },
			ParseKey: func(keys []string) (netip.Addr, bool) {
				address, err := netip.ParseAddr(keys[0])
				return address, err == nil
			},
			Render: renderSender,
		}),
	}
}

func (t *tables) close() {
	t.senders.Close()
	t.station.Close()
}

func (st *Station) publishStation() {
	if old, ok := st.tables.station.Get(struct{}{}); !ok || old.listenError != st.status.listenError {
		st.tables.station.Put(struct{}{}, st.status)
	} else if old != st.status {
		st.tables.station.Count(struct{}{}, st.status)
	}
}

func (st *Station) publish(s *sender) { st.tables.senders.Put(s.address, s.row()) }

func (s *sender) row() senderRow {
	neighbors := len(s.neighbors)
	if neighbors > 0 && s.neighbors[0].isLocRIB() {
		neighbors--
	}
	return senderRow{
		connected: s.conn != nil, lastError: s.lastError, neighbors: uint32(neighbors), routes: uint32(s.routes),
		messages: s.messages, malformed: s.malformed, overLimit: s.overLimit, skipped: s.skipped, encoding: s.addPath.encoding,
	}
}

func renderStation(_ struct{}, r stationRow, _ time.Time) ygot.GoStruct {
	node := &models.MsdpBmp{Listening: new(r.listenError == ""), RefusedConnections: &r.refused}
	if r.listenError != "" {
		node.ListenError = &r.listenError
	}
	return node
}

func renderSender(_ netip.Addr, r senderRow, _ time.Time) ygot.GoStruct {
	node := &models.MsdpBmpSender{
		Connected: &r.connected, Neighbors: &r.neighbors, Routes: &r.routes,
		Messages: &r.messages, MalformedMessages: &r.malformed, RoutesOverLimit: &r.overLimit,
		Skipped: &models.MsdpBmpSenderSkipped{
			MessageType: &r.skipped.messageType, OtherInstance: &r.skipped.otherInstance, AdjRibOut: &r.skipped.adjRIBOut,
			OtherFamily: &r.skipped.otherFamily, PrePolicy: &r.skipped.prePolicy, AsLoop: &r.skipped.asLoop,
		},
	}
	if r.encoding != unknownEncoding {
		node.PathIdentifiers = new(r.encoding == withIdentifiers)
	}
	if r.lastError != "" {
		node.LastError = &r.lastError
	}
	return node
}
