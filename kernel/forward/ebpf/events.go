package ebpf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"

	"mcastd/kernel"
	"mcastd/kernel/forward"
	"mcastd/kernel/forward/datagram"
	"mcastd/kernel/forward/internal/core"
)

// readEvents hands the program's events to the plane until it is stopped.
func (b *backend) readEvents(ring *ebpf.Map) (stop func() error, err error) {
	reader, err := ringbuf.NewReader(ring)
	if err != nil {
		return nil, err
	}
	discardStale(reader)
	done := make(chan struct{})
	go func() {
		defer close(done)
		var record ringbuf.Record
		for {
			if err := reader.ReadInto(&record); errors.Is(err, os.ErrClosed) {
				return
			} else if err != nil {
				panic(fmt.Sprintf("the eBPF plane cannot read its events: %v", err))
			}
			b.plane.Take(func(plane core.Locked) { b.handle(plane, record.RawSample) })
		}
	}()
	return func() error {
		err := reader.Close()
		<-done
		return err
	}, nil
}

// discardStale drops what collected while no process was reading, which is too old to forward.
func discardStale(reader *ringbuf.Reader) {
	var record ringbuf.Record
	reader.SetDeadline(time.Now())
	defer reader.SetDeadline(time.Time{})
	for stale := reader.AvailableBytes(); stale > 0 && reader.AvailableBytes() > 0; stale -= len(record.RawSample) {
		if reader.ReadInto(&record) != nil {
			return
		}
	}
}

func (b *backend) handle(plane core.Locked, record []byte) {
	var e bpfEvent
	size, err := binary.Decode(record, binary.NativeEndian, &e)
	if err != nil || size+int(e.Length) > len(record) {
		return
	}
	link := kernel.LinkIndex(e.Link)
	if e.Kind == bpfEventKindWRONG_LINK {
		plane.Report(forward.WrongLink, link, e.Flow.flow(b.family))
		return
	}
	for _, packet := range datagram.Segment(record[size:size+int(e.Length)], int(e.SegmentSize)) {
		switch e.Kind {
		case bpfEventKindREGISTER:
			plane.Deliver(forward.Register, link, packet)
		case bpfEventKindTAPPED:
			plane.Deliver(forward.Tapped, link, packet)
		case bpfEventKindOVERSIZE:
			plane.Oversize(link, packet)
		case bpfEventKindOWN_MISS:
			plane.ReceiveOwn(link, packet)
		default:
			plane.Receive(link, packet)
		}
	}
}
