package base

import (
	"time"

	"mcastd/protocols/pim/packet"
)

// triggeredHelloDelay is well inside the 5 s that RFC 7761 §4.3.1 allows, since a new neighbour can
// neither join nor elect the right DR until it has heard from us.
const triggeredHelloDelay = 100 * time.Millisecond

// startHellos announces a link that is new or has changed, and starts its period afresh.
func (l *Link) startHellos() {
	l.triggered.Stop()
	if l.owesHello = l.Speaks(); l.owesHello {
		l.periodic.Start(l.router.Loop.Between(0, triggeredHelloDelay))
	} else {
		l.periodic.Stop()
	}
}

func (l *Link) triggerHello() {
	l.owesHello = true
	if !l.triggered.Running() {
		l.triggered.Start(l.router.Loop.Between(0, triggeredHelloDelay))
	}
}

func (l *Link) sendPeriodicHello() {
	l.sendHello()
	if l.Config.HelloInterval > 0 {
		l.periodic.Start(l.Config.HelloInterval)
		l.router.tables.interfaces.Refresh(l.Name, l.row())
	} else {
		l.publish()
	}
}

func (l *Link) sendHello() {
	l.owesHello = false
	l.triggered.Stop()
	l.Send(l.hello())
}

func (l *Link) sayGoodbye() {
	l.owesHello = false
	hello := l.hello()
	hello.Holdtime, hello.HasHoldtime = 0, true
	l.Send(hello)
}

func (l *Link) hello() *packet.Hello {
	return &packet.Hello{
		Holdtime: l.Config.HelloHoldtime, HasHoldtime: l.Config.HelloHoldtime != 0,
		LANPruneDelay: packet.LANPruneDelay{
			PropagationDelay: l.Config.PropagationDelay, OverrideInterval: l.Config.OverrideInterval,
		},
		HasLANPruneDelay: true,
		DRPriority:       l.Config.DRPriority, HasDRPriority: true,
		GenerationID: l.generationID, HasGenerationID: true,
		StateRefreshInterval: uint8(StateRefreshInterval / time.Second), HasStateRefresh: l.Config.Dense,
		Bidir:            l.Config.Bidir,
		BFDDiscriminator: l.head.HeadDiscriminator,
		Addresses:        l.addressList(),
	}
}
