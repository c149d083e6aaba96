package bmp

import (
	"errors"
	"slices"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"github.com/osrg/gobgp/v4/pkg/packet/bmp"
)

// encoding is how a sender reports the routes of a session with ADD-PATH (RFC 7911). Some pass on the
// UPDATE as it came. Others, such as FRR, encode each route afresh and leave its path identifier out.
// Nothing in BMP says which, and a message can be valid both ways: 192.0.2.0/28 with no identifier also
// reads as 0.0.0.0/0 with one.
type encoding uint8

const (
	unknownEncoding encoding = iota
	withoutIdentifiers
	withIdentifiers
)

var errMisread = errors.New("the sender keeps ADD-PATH's path identifiers, and its first routes were read without them")

// addPathReader settles one sender's encoding by the messages that are valid in only one.
type addPathReader struct {
	encoding encoding
	// guessed means that a message which is valid both ways came first, and was read without identifiers.
	guessed bool
}

// reading is an UPDATE under one encoding. It may hold what could be decoded together with an error.
type reading struct {
	update *bgp.BGPUpdate
	err    error
}

func (r reading) usable() bool {
	return r.update != nil && (r.err == nil || onlyDiscardsAttribute(r.err))
}

// read returns errMisread if a guess has proved wrong, so that the sender must report its routes again.
func (a *addPathReader) read(n *neighbor, header *bmp.BMPPeerHeader, message []byte) reading {
	if len(n.addPath) == 0 {
		return parseUpdate(message, header, nil)
	}
	with, without := parseUpdate(message, header, n.addPath), parseUpdate(message, header, nil)
	switch plain := without.usable() && !repeatsDefaultRoute(without.update); {
	case with.usable() && !plain:
		misread := a.guessed && a.encoding == unknownEncoding
		if a.encoding = withIdentifiers; misread {
			return reading{err: errMisread}
		}
	case plain && !with.usable():
		a.encoding = withoutIdentifiers
	case plain && a.encoding == unknownEncoding && hasIdentifiers(with.update):
		// Identifiers are small numbers in practice, and those would have repeated the default route.
		a.guessed = true
		return without
	}
	if a.encoding == withoutIdentifiers {
		return without
	}
	return with
}

// repeatsDefaultRoute finds the zero bytes that begin a path identifier, each of which reads as 0.0.0.0/0.
func repeatsDefaultRoute(update *bgp.BGPUpdate) bool {
	return anyList(update, func(entries []bgp.PathNLRI) bool {
		defaults := 0
		for _, entry := range entries {
			if prefix, ok := prefixOf(entry); ok && prefix.Bits() == 0 {
				defaults++
			}
		}
		return defaults > 1
	})
}

func hasIdentifiers(update *bgp.BGPUpdate) bool {
	return anyList(update, func(entries []bgp.PathNLRI) bool {
		return slices.ContainsFunc(entries, func(entry bgp.PathNLRI) bool { return entry.ID != 0 })
	})
}

func anyList(update *bgp.BGPUpdate, matches func([]bgp.PathNLRI) bool) bool {
	return slices.ContainsFunc(changesOf(update), func(c change) bool { return matches(c.reached) || matches(c.withdrawn) })
}
