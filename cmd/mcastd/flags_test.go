package main

import (
	"io"
	"log/slog"
	"strings"
	"testing"

	"mcastd/protocols/limits"
)

func TestLimitsAndLogFollowTheirFlags(t *testing.T) {
	s, err := parseFlags(strings.Fields("--max-sas 1 --max-routes 2 --max-memberships 3 --max-interfaces 4 " +
		"--max-msdp-peers 5 --max-subscriptions 6 --log-level warn"))
	if err != nil {
		t.Fatal(err)
	}
	if want := (limits.Limits{SAs: 1, Routes: 2, Memberships: 3, Interfaces: 4, Peers: 5}); s.limits != want || s.subscriptions != 6 {
		t.Errorf("the limits are %+v and %d", s.limits, s.subscriptions)
	}
	if log := s.logHandler(io.Discard); log.Enabled(t.Context(), slog.LevelInfo) || !log.Enabled(t.Context(), slog.LevelWarn) {
		t.Error("the log does not begin at warnings")
	}
}

func TestBadFlagsAreNamed(t *testing.T) {
	for arguments, want := range map[string]string{
		"--max-sas 0":                      "from 1 to",
		"--max-routes many":                "--max-routes",
		"--log-level info+2":               "debug, info, warn or error",
		"--log-format xml":                 "text or json",
		"--dataplane asic":                 "auto, kernel or ebpf",
		"--insecure --listen 0.0.0.0:9339": "loopback",
		"--bfd bird":                       "auto, builtin or frr",
		"--bfd builtin --zebra-socket x":   "leave one out",
		"demo":                             "mcastctl",
	} {
		if _, err := parseFlags(strings.Fields(arguments)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s got %v, which lacks %q", arguments, err, want)
		}
	}
}
