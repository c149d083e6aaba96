package main

import (
	"errors"
	"fmt"
	"log/slog"
	"strconv"

	"github.com/spf13/pflag"

	"mcastd/kernel/forward/dataplane"
	"mcastd/protocols/limits"
	"mcastd/server"
	"mcastd/server/auth"
)

// settings are what the flags say.
type settings struct {
	access        auth.Options
	configFile    string
	dataplane     dataplane.Choice
	bfd           bfdSettings
	debugListen   string
	logLevel      logLevel
	logFormat     logFormat
	limits        limits.Limits
	subscriptions int
	cleanup       bool
	printVersion  bool
}

func (s *settings) flags() *pflag.FlagSet {
	flags := pflag.NewFlagSet("mcastd", pflag.ContinueOnError)
	flags.SortFlags = false
	flags.Usage = func() {}

	flags.StringVar(&s.access.Listen, "listen", "127.0.0.1:9339", "serve gNMI at this `address`")
	flags.StringVar(&s.access.StateDir, "state-dir", "/var/lib/mcastd", "keep the configuration and certificates in this `directory`")
	flags.StringVar(&s.configFile, "config", "", "start from this JSON or YAML `file`, if it changed since it was last read")
	flags.Var(&s.dataplane, "dataplane", "how to forward")
	flags.Var(&s.bfd.provider, "bfd", "what runs PIM's BFD sessions; auto is frr where FRR has bfdd")
	flags.StringVar(&s.bfd.zebraSocket, "zebra-socket", "", "reach FRR's bfdd through zebra's socket at this `path`")
	flags.BoolVar(&s.access.Insecure, "insecure", false, "serve plaintext to anyone, on loopback only")
	flags.StringVar(&s.access.TLSCert, "tls-cert", "", "show the server certificate in this `file`, not the generated one")
	flags.StringVar(&s.access.TLSKey, "tls-key", "", "the `file` with that certificate's key")
	flags.StringVar(&s.access.ClientCA, "client-ca", "", "admit client certificates from the CA in this `file`, not the generated one")
	flags.StringVar(&s.access.Users, "users", "", "admit the users in this `file`, which mcastctl user writes")
	flags.Var(&s.logLevel, "log-level", "the least that is logged")
	flags.Var(&s.logFormat, "log-format", "the form of the log")
	flags.StringVar(&s.debugListen, "debug-listen", "", "serve Prometheus metrics and pprof at this `address`, without authentication")

	s.limits, s.subscriptions = limits.Default(), server.DefaultSubscriptions
	limit := func(value *int, name, what string) { flags.Var((*count)(value), name, "the most "+what) }
	limit(&s.limits.SAs, "max-sas", "entries in the MSDP SA cache")
	limit(&s.limits.Peers, "max-msdp-peers", "MSDP peers")
	limit(&s.limits.Routes, "max-routes", "PIM routes in each family")
	limit(&s.limits.Memberships, "max-memberships", "groups and sources of IGMP, and of MLD")
	limit(&s.limits.Interfaces, "max-interfaces", "interfaces of each protocol")
	limit(&s.subscriptions, "max-subscriptions", "gNMI subscriptions")

	flags.BoolVar(&s.cleanup, "cleanup", false, "end the forwarding that a stopped daemon has left in this network namespace, and exit")
	flags.BoolVar(&s.printVersion, "version", false, "print the version and exit")
	return flags
}

func parseFlags(arguments []string) (*settings, error) {
	s := &settings{}
	flags := s.flags()
	if err := flags.Parse(arguments); err != nil {
		return nil, err
	}
	if flags.NArg() > 0 {
		return nil, fmt.Errorf("%q is not a flag; commands such as show and demo belong to mcastctl", flags.Arg(0))
	}
	return s, errors.Join(s.access.Check(), s.bfd.check())
}

func usage() string {
	return "mcastd routes multicast with MSDP, PIM, IGMP and MLD, and is managed over gNMI.\n\nFlags:\n" +
		new(settings).flags().FlagUsages()
}

// maxCount keeps a limit within the 32-bit indexes of the tables and of the kernel's maps.
const maxCount = 1_000_000_000

// count is the value of a flag that sets a limit.
type count int

func (c *count) String() string { return strconv.Itoa(int(*c)) }
func (*count) Type() string     { return "number" }

func (c *count) Set(text string) error {
	number, err := strconv.Atoi(text)
	if err != nil || number < 1 || number > maxCount {
		return fmt.Errorf("it must be a number from 1 to %d", maxCount)
	}
	*c = count(number)
	return nil
}

type logLevel slog.Level

var logLevels = map[logLevel]string{
	logLevel(slog.LevelDebug): "debug", logLevel(slog.LevelInfo): "info",
	logLevel(slog.LevelWarn): "warn", logLevel(slog.LevelError): "error",
}

func (l *logLevel) String() string { return logLevels[*l] }
func (*logLevel) Type() string     { return "debug|info|warn|error" }

func (l *logLevel) Set(text string) error {
	if (*slog.Level)(l).UnmarshalText([]byte(text)) != nil || logLevels[*l] == "" {
		return errors.New("it must be debug, info, warn or error")
	}
	return nil
}

type logFormat struct{ json bool }

func (*logFormat) Type() string { return "text|json" }

func (f *logFormat) String() string {
	if f.json {
		return "json"
	}
	return "text"
}

func (f *logFormat) Set(text string) error {
	if f.json = text == "json"; !f.json && text != "text" {
		return errors.New("it must be text or json")
	}
	return nil
}
