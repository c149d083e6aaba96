package server_test

import (
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"mcastd/models/schema"
)

// withLargeLinks gives /interfaces about 24 MiB of state, which costs little to render.
func withLargeLinks(d *target) {
	links := newFakeWorkers(d.store).links
	for i := range 400 {
		links.Put(fmt.Sprint("e", i), linkRow{description: strings.Repeat("x", 60<<10)})
	}
}

// stalledGet asks for all links, and takes the headers of the answer but not its body.
func stalledGet(ctx context.Context, conn *grpc.ClientConn, options ...grpc.CallOption) (grpc.ClientStream, error) {
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{}, gpb.GNMI_Get_FullMethodName, append(options, grpc.MaxCallRecvMsgSize(64<<20))...)
	if err == nil {
		err = stream.SendMsg(&gpb.GetRequest{Path: []*gpb.Path{path("/interfaces")}, Encoding: gpb.Encoding_JSON_IETF})
	}
	if err != nil {
		return nil, err
	}
	if header, _ := stream.Header(); header == nil { // The RPC has ended.
		return nil, stream.RecvMsg(&gpb.GetResponse{})
	}
	return stream, nil
}

func TestUnsentAnswersToGetAreBounded(t *testing.T) {
	for _, end := range []string{"read", "cancel", "disconnect"} {
		t.Run(end, func(t *testing.T) {
			var wire struct {
				sync.Mutex
				net.Conn
			}
			run(t, func(d *target) {
				withLargeLinks(d)
				ctx, cancel := context.WithCancel(d.Context())
				defer cancel()
				var stalled []grpc.ClientStream
				for {
					stream, err := stalledGet(ctx, d.conn, grpc.UseCompressor("gzip"))
					if err != nil {
						d.refused(err, codes.ResourceExhausted, "slow clients")
						break
					}
					if stalled = append(stalled, stream); len(stalled) > 6 {
						d.Fatal("more than 128 MiB and one answer are waiting")
					}
				}
				if len(stalled) < 4 || !strings.Contains(d.log.String(), "refusing Gets") {
					d.Errorf("it refused after %d answers, and logged: %s", len(stalled), d.log.String())
				}
				d.holds("/interfaces/interface[name=e1]/oper-status", `"up"`)

				switch end {
				case "read":
					d.must(stalled[0].RecvMsg(&gpb.GetResponse{}))
				case "cancel":
					cancel()
				default:
					wire.Lock()
					d.must(wire.Close())
					wire.Unlock()
				}
				synctest.Wait()
				_, err := stalledGet(d.Context(), d.conn)
				d.must(err)
			}, inMemory, func(d *target) {
				d.dialled = func(conn net.Conn) {
					wire.Lock()
					defer wire.Unlock()
					wire.Conn = conn
				}
			})
		})
	}
}

func TestOversizeSetIsRefusedBeforeItIsDecoded(t *testing.T) {
	quota := &schema.Quota{}
	quota.Limit(protocols+"/control-plane-protocol/msdp/peers/peer", 3, "raise it")
	run(t, func(d *target) {
		// The decoder would refuse these values, and so shows if it has seen them.
		const four = `[{"address": "a"}, {"address": "b"}, {"ietf-msdp:address": "c"}, {"address": "d"}]`
		for at, value := range map[string]string{
			peers:           four,
			msdp + "/peers": `{"ietf-msdp:peers": {"peer": ` + four + `}}`,
			"/": `{"interfaces": 1, "routing": {"control-plane-protocols": {"control-plane-protocol": [
				{"type": "msdp", "name": "main", "msdp": {"peers": {"peer": ` + four + `}}}]}}}`,
		} {
			d.refused(d.set(&gpb.SetRequest{Replace: jsonAt(at, value)}), codes.InvalidArgument, "/peers/peer: the Set has more than 3 entries here: raise it")
		}
		var updates []*gpb.Update
		for i := range 3 {
			updates = append(updates, jsonAt(peers, fmt.Sprintf(`[{"address": "192.0.2.%d"}]`, i+1))...)
			updates = append(updates, jsonAt(fmt.Sprintf("%s[address=192.0.2.%d]/description", peers, i+1), `"named twice"`)...)
		}
		d.must(d.set(&gpb.SetRequest{Update: updates}))
		d.refused(d.set(&gpb.SetRequest{Update: append(updates, jsonAt(peers+"[address=192.0.2.4]", "{}")...)}), codes.InvalidArgument, "more than 3 entries")
	}, inMemory, func(d *target) { d.quota = quota })
}

func TestLongKeysAndValuesAreCutShortInErrorsAndTheLog(t *testing.T) {
	run(t, func(d *target) {
		for _, unit := range []string{"x", `é "/]\`} {
			long := strings.Repeat(unit, 60_000/len(unit))
			link := "/interfaces/interface" + schema.Key("name", long)
			_, absent := d.gnmi.Get(d.Context(), &gpb.GetRequest{Path: []*gpb.Path{path(link)}})
			stream, err := d.gnmi.Subscribe(d.Context())
			d.must(err)
			d.must(stream.Send(&gpb.SubscribeRequest{Request: &gpb.SubscribeRequest_Subscribe{Subscribe: &gpb.SubscriptionList{
				Subscription: []*gpb.Subscription{{Path: path(link), HeartbeatInterval: 1}},
			}}}))
			_, tooOften := stream.Recv()
			for reason, err := range map[string]error{
				"there is no data here": absent,
				"heartbeat interval":    tooOften,
				"type must be set":      d.set(&gpb.SetRequest{Update: jsonAt(link, "{}")}),
				"true or false":         d.set(&gpb.SetRequest{Update: jsonAt(link+"/enabled", fmt.Sprintf("%q", long))}),
				"is not in /interfaces": d.set(&gpb.SetRequest{Update: jsonAt(peer1+"/tcp-connection-source", fmt.Sprintf("%q", long))}),
			} {
				if message := status.Convert(err).Message(); len(message) > 500 || !strings.Contains(message, reason) {
					d.Errorf("want a short error with %q, got %d bytes: %.500s", reason, len(message), message)
				}
			}
			d.remove(link)
		}
		for line := range strings.Lines(d.log.String()) {
			if len(line) > 1000 {
				d.Errorf("a line of the log has %d bytes: %.500s", len(line), line)
			}
		}
	}, inMemory)
}
