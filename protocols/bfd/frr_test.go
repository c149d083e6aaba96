package bfd_test

import (
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mcastd/internal/zebra"
	"mcastd/kernel"
	"mcastd/models"
	"mcastd/models/state"
	"mcastd/protocols/bfd"
	"mcastd/protocols/bfd/packet"
	"mcastd/protocols/exchange"
	"mcastd/protocols/loop/virtual"
)

// besideFRR is a router whose FRR has one session, and answers each registration with its state.
type besideFRR struct {
	*router
	wake   func()
	events []zebra.Event

	dead            bool
	held            zebra.State
	registered      zebra.Session
	deregistrations int
	hellos          int
}

func newBesideFRR(t *testing.T, events ...zebra.Event) *besideFRR {
	t.Helper()
	f := &besideFRR{router: newRouter(t, virtual.NewClock(1), left, right), held: zebra.Down}
	f.store = state.NewStore()
	f.worker = bfd.New(f.loop, bfd.Env{UDP: &f.host, FRR: f, Sink: f, Store: f.store, Log: slog.New(slog.NewTextHandler(&f.log, nil))})
	f.tell(events...)
	return f
}

var chosen, replay = zebra.Event{Kind: zebra.Chosen}, zebra.Event{Kind: zebra.Replay}

func upBesideFRR(t *testing.T) *besideFRR {
	t.Helper()
	f := newBesideFRR(t, chosen, replay)
	f.ask()
	f.become(zebra.Up)
	f.expect(up)
	return f
}

func (f *besideFRR) Start(wake func()) { f.wake = wake }
func (*besideFRR) Close() error        { return nil }

func (f *besideFRR) Next() (event zebra.Event, ok bool) {
	if ok = len(f.events) > 0; ok {
		event, f.events = f.events[0], f.events[1:]
	}
	return event, ok
}

func (f *besideFRR) Register(s zebra.Session) {
	if f.dead {
		return
	}
	f.registered, f.events = s, append(f.events, f.report())
	f.wake()
}

func (f *besideFRR) Deregister(zebra.Session) {
	f.registered, f.held = zebra.Session{}, zebra.Down
	f.deregistrations++
}

func (f *besideFRR) SetBFDStatus(peer exchange.BFDPeer, status exchange.BFDStatus) {
	if status.Interrupted {
		f.hellos++
	}
	if status.Interrupted = false; peer == f.peer {
		f.status = status
	}
}

func (f *besideFRR) report() zebra.Event {
	return zebra.Event{Kind: zebra.Reported, Status: zebra.Status{Link: eth0, Local: left, Peer: right, State: f.held}}
}

func (f *besideFRR) tell(events ...zebra.Event) {
	f.events = append(f.events, events...)
	f.wake()
	f.clock.Settle()
}

func (f *besideFRR) become(state zebra.State) {
	f.held = state
	f.tell(f.report())
}

func (f *besideFRR) expectProblem(words string) {
	f.Helper()
	for _, got := range []string{f.state().GetProviderError(), f.session().GetSocketError()} {
		if !strings.Contains(got, words) || (got == "") != (words == "") {
			f.Errorf("the error is %q, want %q", got, words)
		}
	}
}

func (f *besideFRR) expectDeregistrations(want int) {
	f.Helper()
	if f.deregistrations != want {
		f.Fatalf("the session was given up %d times, want %d", f.deregistrations, want)
	}
}

func (f *besideFRR) portIsFree() bool {
	listener, err := f.host.Listen(kernel.IPv4, packet.Port, func(kernel.Packet) {})
	return err == nil && listener.Close() == nil
}

func TestFRRRunsTheSessionAndOnlyUpToDownIsAFailure(t *testing.T) {
	f := upBesideFRR(t)
	want := zebra.Session{LinkName: "eth0", Local: left, Peer: right, Multiplier: 3, DesiredMinTx: 100 * ms, RequiredMinRx: 100 * ms}
	if f.registered != want || len(f.sent) > 0 || !f.portIsFree() || f.state().Provider != models.BfdProviderFrr {
		t.Errorf("registered %+v, sent %d packets, and the provider is %v", f.registered, len(f.sent), f.state().Provider)
	}
	if row := f.session(); row.LocalDiscriminator != nil || row.TransmitInterval != nil || f.state().Statistics.Sent != nil {
		t.Errorf("the state has what bfdd does not tell: %+v", row)
	}
	f.become(zebra.AdminDown)
	f.become(zebra.Down)
	f.expect(down)
	f.become(zebra.Up)
	f.become(zebra.Down)
	f.expect(failed)
}

func TestOtherSessionsOfFRRAreNotOurs(t *testing.T) {
	f := upBesideFRR(t)
	for _, other := range []zebra.Status{
		{Link: eth0 + 1, Local: left, Peer: right}, {Link: eth0, Local: ip("10.0.0.9"), Peer: right}, {Local: left, Peer: right},
	} {
		other.State = zebra.Down
		f.tell(zebra.Event{Kind: zebra.Reported, Status: other})
		f.expect(up)
	}
}

func TestRestartsOfFRRFailNoNeighborAndAreFollowedByHellos(t *testing.T) {
	for words, stop := range map[string]func(*besideFRR){
		"bfdd does not answer": func(f *besideFRR) { f.clock.Advance(5 * time.Second) },
		"no zebra":             func(f *besideFRR) { f.tell(zebra.Event{Kind: zebra.Unreachable, Reason: "no zebra"}) },
	} {
		f := upBesideFRR(t)
		f.clock.Advance(time.Minute)
		f.expectProblem("")
		f.dead, f.held, f.registered = true, zebra.Down, zebra.Session{}
		stop(f)
		f.expect(down)
		f.expectProblem(words)
		f.clock.Advance(time.Minute)
		f.dead, f.hellos = false, 0
		f.tell(replay)
		f.clock.Advance(5 * time.Second)
		f.expect(down)
		f.expectProblem("")
		if f.registered.Peer != right || f.hellos == 0 || !strings.Contains(f.log.String(), words) {
			t.Errorf("registered %+v, asked for %d Hellos, and logged:\n%s", f.registered, f.hellos, &f.log)
		}
		f.become(zebra.Up)
		f.expect(up)
	}
}

func TestRegistrationThatBFDDDropsIsRepeated(t *testing.T) {
	f := newBesideFRR(t, chosen, replay)
	f.dead = true
	f.ask()
	f.clock.Advance(time.Minute)
	f.expectProblem("bfdd does not answer")
	f.dead, f.held = false, zebra.Up
	f.clock.Advance(5 * time.Second)
	f.expectProblem("")
	f.expect(up)
}

func TestHelloFollowsBGPsSessionOnALinkThatHasFailed(t *testing.T) {
	f := upBesideFRR(t)
	bgp := zebra.Event{Kind: zebra.Reported, Status: zebra.Status{Link: eth0, Local: ip("fe80::1"), Peer: ip("fe80::2"), State: zebra.Up}}
	f.tell(bgp)
	f.become(zebra.Down)
	f.end()
	f.clock.Advance(time.Hour)
	before := f.hellos
	if f.tell(bgp); before != 0 || f.hellos != 1 {
		t.Errorf("PIM was asked for %d Hellos before the link came back, and %d in all", before, f.hellos)
	}
}

func TestSessionOfOurOwnIsGivenUpAndTakesNewTimers(t *testing.T) {
	f := upBesideFRR(t)
	f.clock.Advance(time.Minute)
	f.request.Multiplier = 9
	f.ask()
	f.expectDeregistrations(1)
	if f.expect(down); f.registered.Multiplier != 9 {
		t.Errorf("registered %+v", f.registered)
	}
	f.become(zebra.Up)
	f.end()
	f.expectDeregistrations(2)
}

func TestSessionThatBGPMayUseIsHeldWhileItIsUp(t *testing.T) {
	for name, share := range map[string]func(*besideFRR){
		"it is up already":     func(f *besideFRR) { f.held = zebra.Up; f.ask() },
		"BGP registers before": func(f *besideFRR) { f.tell(f.report()); f.ask(); f.become(zebra.Up) },
		"BGP registers after":  func(f *besideFRR) { f.ask(); f.become(zebra.Up); f.tell(f.report()) },
	} {
		t.Run(name, func(t *testing.T) {
			f := newBesideFRR(t, chosen, replay)
			share(f)
			f.request.Multiplier = 9
			f.ask()
			f.end()
			f.clock.Advance(time.Minute)
			if f.expectDeregistrations(0); f.session() != nil || !strings.Contains(f.log.String(), "keeps its timers") {
				t.Errorf("the row is %+v, and the log:\n%s", f.session(), &f.log)
			}
			f.become(zebra.Down)
			f.clock.Advance(time.Minute)
			f.expectDeregistrations(1)
		})
	}
}

func TestStopLeavesTheSessionOnlyForAGracefulRestart(t *testing.T) {
	for graceful, want := range map[bool]int{false: 1, true: 0} {
		f := upBesideFRR(t)
		f.request.SurvivesCrash = graceful
		f.ask()
		f.loop.Call(f.worker.Stop)
		if f.expectDeregistrations(want); f.loop.RunningTimers() > 0 || len(slices.Collect(f.store.All(f.clock.Now()))) > 0 {
			t.Error("timers or rows are left")
		}
	}
}

func TestPortIsGivenUpWhenFRRIsChosenLater(t *testing.T) {
	f := newBesideFRR(t)
	f.ask()
	if f.hear(packet.Init, nil); f.portIsFree() || f.state().Provider != models.BfdProviderBuiltin {
		t.Fatal("the worker does not run the session itself")
	}
	f.tell(chosen, replay)
	if f.expect(down); !f.portIsFree() || f.last().State != packet.AdminDown || f.registered.Peer != right {
		t.Errorf("sent %+v last, and registered %+v", f.last(), f.registered)
	}
}

func TestMultipointIsDownBesideFRRAndSaysWhy(t *testing.T) {
	for _, address := range []netip.Addr{right, ip("224.0.0.13")} {
		f := newBesideFRR(t, chosen, replay)
		f.peer.Address, f.request.HeadDiscriminator, f.request.TailOnly = address, 7, address == right
		f.ask()
		row := f.session()
		if row.GetLocalState() != models.McastdBfd_SessionState_down || !strings.Contains(row.GetSocketError(), "--bfd builtin") ||
			len(f.sent) > 0 || !f.portIsFree() || f.registered.Peer.IsValid() {
			t.Errorf("the row of %v is %+v", address, row)
		}
		if f.end(); f.session() != nil {
			t.Error("the row stays")
		}
	}
}
