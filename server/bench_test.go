package server_test

import (
	"fmt"
	"strings"
	"testing"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/types/known/emptypb"
)

// An SA of the fake workers comes as two notifications: its own leaves, and those of its RP.
const messagesPerSA = 2

// discard reads messages without decoding them, so that the client's share of the time is small.
func discard(b *testing.B, stream grpc.ClientStream, messages int) {
	b.Helper()
	for range messages {
		if err := stream.RecvMsg(&emptypb.Empty{}); err != nil {
			b.Fatal(err)
		}
	}
}

func openStream(d *target, client gpb.GNMIClient, list *gpb.SubscriptionList) gpb.GNMI_SubscribeClient {
	stream, err := client.Subscribe(d.Context())
	d.must(err)
	d.must(stream.Send(&gpb.SubscribeRequest{Request: &gpb.SubscribeRequest_Subscribe{Subscribe: list}}))
	return stream
}

func BenchmarkNewSAToSubscriber(b *testing.B) {
	d := newTarget(b)
	p, stream := newFakeWorkers(d.store), openStream(d, d.gnmi, onChange(cache))
	discard(b, stream, 1)
	b.ResetTimer()
	go p.learn(b.N)
	discard(b, stream, messagesPerSA*b.N)
}

// replayer sends the same messages again and again.
type replayer struct {
	gpb.UnimplementedGNMIServer
	messages []*gpb.SubscribeResponse
}

func (r replayer) Subscribe(stream gpb.GNMI_SubscribeServer) error {
	for i := 0; ; i++ {
		if err := stream.Send(r.messages[i%len(r.messages)]); err != nil {
			return err
		}
	}
}

func BenchmarkReadyMadeSAToSubscriber(b *testing.B) {
	d := newTarget(b)
	newFakeWorkers(d.store).learn(1)
	var r replayer
	for source := openStream(d, d.gnmi, onChange(cache)); len(r.messages) < messagesPerSA; {
		message, err := source.Recv()
		d.must(err)
		r.messages = append(r.messages, message)
	}
	listener, plain := bufconn.Listen(64<<10), grpc.NewServer()
	gpb.RegisterGNMIServer(plain, r)
	go func() { _ = plain.Serve(listener) }() // It fails only once it is stopped.
	defer plain.Stop()
	stream := openStream(d, gpb.NewGNMIClient(d.connect(listener)), onChange(cache))
	b.ResetTimer()
	discard(b, stream, messagesPerSA*b.N)
}

func BenchmarkGetOf50000SAs(b *testing.B) {
	d := newTarget(b)
	newFakeWorkers(d.store).learn(50_000)
	for at, name := range map[string]string{cache: "all", flow(7).path(): "one"} {
		b.Run(name, func(b *testing.B) {
			request := &gpb.GetRequest{Path: []*gpb.Path{path(at)}, Encoding: gpb.Encoding_JSON_IETF}
			for b.Loop() {
				if _, err := d.gnmi.Get(b.Context(), request, grpc.MaxCallRecvMsgSize(64<<20)); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkSetOfOneLeaf(b *testing.B) {
	for _, size := range []int{50, 500} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			d := newTarget(b)
			var links, neighbors []string
			for i := range size {
				links = append(links, fmt.Sprintf(`{"name": "eth%d", "type": "ethernetCsmacd", "ipv4": {}}`, i))
				neighbors = append(neighbors, fmt.Sprintf(`{"address": %q, "tcp-connection-source": "eth%d"}`, flow(i).source, i))
			}
			d.update("/interfaces/interface", "["+strings.Join(links, ",")+"]")
			d.update(peers, "["+strings.Join(neighbors, ",")+"]")
			for i := 0; b.Loop(); i++ {
				d.update(peers+"[address=10.0.0.7]/description", fmt.Sprint(i))
			}
		})
	}
}
