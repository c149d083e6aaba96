//go:build field

package integration_test

import (
	"context"
	"fmt"
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"mcastd/integration/lab"
	"mcastd/internal/client"
	"mcastd/internal/launch"
	"mcastd/kernel/netlab/netlabtest"
)

// peakMegabytes returns the most memory that a router's daemon has had resident.
func peakMegabytes(t *testing.T, r *lab.Router) int {
	t.Helper()
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.Process.PID()))
	netlabtest.Must(t, err)
	kilobytes, err := strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(text)[1]))
	netlabtest.Must(t, err)
	return kilobytes >> 10
}

// getWithoutReading sends a Get on a connection of its own, and takes only the headers of the answer.
func getWithoutReading(t *testing.T, r *lab.Router, at string) (*grpc.ClientConn, error) {
	t.Helper()
	conn, err := grpc.NewClient("passthrough:///"+launch.Address, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithStaticStreamWindowSize(64<<10),
		grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) { return r.Dial(ctx, "tcp", address) }))
	netlabtest.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() }) // The test may have closed it.
	path, err := client.ParsePath(at)
	netlabtest.Must(t, err)
	stream, err := conn.NewStream(t.Context(), &grpc.StreamDesc{}, gnmi.GNMI_Get_FullMethodName)
	netlabtest.Must(t, err)
	netlabtest.Must(t, stream.SendMsg(&gnmi.GetRequest{Path: []*gnmi.Path{path}, Encoding: gnmi.Encoding_JSON_IETF}))
	if header, _ := stream.Header(); header == nil { // The RPC has ended.
		return conn, stream.RecvMsg(&gnmi.GetResponse{})
	}
	return conn, nil
}

func TestFieldSlowClientsOfALargeGetCannotExhaustTheMemory(t *testing.T) {
	t.Parallel()
	const sas, clients = 100_000, 40
	l := lab.New(t)
	host, r := l.Host("peer"), l.Router("r")
	peer := connectMSDPPeer(t, host, l.Segment(host, r), r)
	peer.announce(peer.address, msdpFlows(sas)...)
	r.Await(lab.MSDP+"/summary/learned-sas", sas)

	var served []*grpc.ClientConn
	for range clients {
		conn, err := getWithoutReading(t, r, lab.MSDP+"/sa-cache")
		if err == nil {
			served = append(served, conn)
		} else if status.Code(err) != codes.ResourceExhausted {
			t.Fatal(err)
		}
	}
	peak := peakMegabytes(t, r)
	t.Logf("%d clients were served, at a peak of %d MB", len(served), peak)
	if len(served) == 0 || len(served) == clients || peak > 600 {
		t.Error("want some served, the others refused, and well under 1 GB")
	}
	_, err := r.Client.Config(netlabtest.Context(t))
	netlabtest.Must(t, err)

	for _, conn := range served {
		netlabtest.Must(t, conn.Close())
	}
	netlabtest.Eventually(t, func() error {
		_, err := getWithoutReading(t, r, lab.MSDP+"/sa-cache")
		return err
	})
}

func TestFieldSetOfAHundredThousandInterfacesIsRefusedAtOnce(t *testing.T) {
	t.Parallel()
	var links, pim []string
	for i := range 100_000 {
		links = append(links, fmt.Sprintf(`{"name": "e%d", "type": "ethernetCsmacd", "ipv4": {}}`, i))
		pim = append(pim, fmt.Sprintf(`{"name": "e%d", "address-family": [{"address-family": "ipv4", "sm": {}}]}`, i))
	}
	r := lab.New(t).Router("r")
	interfaces := `"interfaces": {"interface": [` + strings.Join(links, ",") + `]}`
	routing := `"routing": {"control-plane-protocols": {"pim": {"interfaces": {"interface": [` + strings.Join(pim, ",") + `]}}}}`
	for _, config := range []string{interfaces + "," + routing, routing} {
		start := time.Now()
		err := r.Client.Replace(netlabtest.Context(t), "/", []byte("{"+config+"}"))
		t.Logf("refused after %v, at a peak of %d MB", time.Since(start), peakMegabytes(t, r))
		expectWords(t, fmt.Sprint(err), "InvalidArgument", "the Set has more than", "--max-interfaces")
	}
	// Decoding it takes 400 MB. The time is not checked, since it depends on the machine.
	if peak := peakMegabytes(t, r); peak > 200 {
		t.Errorf("the daemon took %d MB", peak)
	}
}
