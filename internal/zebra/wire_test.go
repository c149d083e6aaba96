package zebra

import (
	"bytes"
	"encoding/hex"
	"io"
	"net/netip"
	"slices"
	"testing"
)

func TestDialectFollowsZebrasAnswers(t *testing.T) {
	message := func(c command, length int) []byte { return appendMessage(nil, 0, c, make([]byte, length)) }
	for name, test := range map[string]struct {
		answers []byte
		want    *dialect
	}{
		"8.1":       {slices.Concat(message(121, 14), message(19, 10)), nil},
		"8.4":       {slices.Concat(message(118, 14), message(19, 10)), &frr8},
		"9.1":       {slices.Concat(message(117, 14), message(19, 11)), &frr8},
		"10.7":      {message(20, 9), &frr10},
		"not zebra": {[]byte("SSH-2.0-OpenSSH_9.2\r\n"), nil},
		"too short": {[]byte{0, 9, marker, version, 0, 0, 0, 0, 0, 20}, nil},
	} {
		if got, err := greet(io.Discard, bytes.NewReader(test.answers)); got != test.want || (err == nil) != (got != nil) {
			t.Errorf("%s: got %+v and %v", name, got, err)
		}
	}
}

func TestStatusIsReadWholeOrNotAtAll(t *testing.T) {
	body, _ := hex.DecodeString("00000002" + "020a00010220" + "00000004" + "020a00010120")
	want := Status{Link: 2, Local: netip.MustParseAddr("10.0.1.1"), Peer: netip.MustParseAddr("10.0.1.2"), State: Up}
	if got, err := parseStatus(append(body, 0, 0)); got != want || err != nil {
		t.Errorf("got %+v and %v", got, err)
	}
	for length := range body {
		if got, err := parseStatus(body[:length]); err == nil {
			t.Errorf("%d bytes read as %+v", length, got)
		}
	}
}
