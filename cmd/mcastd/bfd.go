package main

import (
	"errors"
	"fmt"

	"mcastd/internal/zebra"
	"mcastd/protocols/bfd"
)

// bfdProvider is the value of --bfd.
type bfdProvider uint8

const (
	autoBFD bfdProvider = iota
	builtinBFD
	frrBFD
)

var bfdProviders = [...]string{autoBFD: "auto", builtinBFD: "builtin", frrBFD: "frr"}

func (p *bfdProvider) String() string { return bfdProviders[*p] }
func (*bfdProvider) Type() string     { return "auto|builtin|frr" }

func (p *bfdProvider) Set(text string) error {
	for provider, name := range bfdProviders {
		if name == text {
			*p = bfdProvider(provider)
			return nil
		}
	}
	return errors.New("it must be auto, builtin or frr")
}

// bfdSettings say what runs PIM's BFD sessions.
type bfdSettings struct {
	provider    bfdProvider
	zebraSocket string
}

func (s bfdSettings) check() error {
	const longestSocketPath = 107
	switch {
	case s.provider == builtinBFD && s.zebraSocket != "":
		return errors.New("--zebra-socket has no effect with --bfd builtin: leave one out")
	case len(s.zebraSocket) > longestSocketPath:
		return fmt.Errorf("--zebra-socket: the path of a socket has at most %d bytes", longestSocketPath)
	}
	return nil
}

// openFRR returns nil if FRR is never to be used.
func (s bfdSettings) openFRR() (bfd.FRR, error) {
	if s.provider == builtinBFD {
		return nil, nil
	}
	locator, err := zebra.NewLocator(zebra.Options{Always: s.provider == frrBFD, Socket: s.zebraSocket})
	if err != nil {
		return nil, err
	}
	return zebra.NewClient(locator), nil
}
