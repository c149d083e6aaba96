package msdp

import (
	"errors"

	"mcastd/protocols/keychain"
)

var errNoValidKey = errors.New("the key chain has no key for the present time")

// currentKey returns the peer's TCP MD5 key (RFC 3618 §18), and arranges to look again when it may
// change. A chain that has run out never falls back to no signatures.
func (p *peer) currentKey() (keychain.Secret, error) {
	p.keyCheck.Stop()
	p.keyID, p.hasKeyID = 0, false
	chain := p.config.Chain
	if chain == nil {
		return p.config.Key, nil
	}
	if wait, needed := chain.NextCheck(p.w.loop.Now()); needed {
		p.keyCheck.Start(wait)
	}
	key, ok := chain.Current(p.w.loop.Now())
	if !ok {
		return "", errNoValidKey
	}
	p.keyID, p.hasKeyID = key.ID, true
	return key.Secret, nil
}

// rollKey changes the key under a live connection. What is sent before the peer has changed too is
// dropped, and TCP sends it again (RFC 2385 §4.5).
func (p *peer) rollKey(key keychain.Secret) {
	p.key = key
	var err error
	if p.listener != nil {
		err = p.listener.socket.SetKey(p.address, string(key))
	}
	if p.session != nil && err == nil {
		err = p.session.conn.SetKey(string(key))
	}
	if err != nil {
		p.release(connectionError, err.Error())
	}
	if p.session == nil && p.listener == nil {
		p.abandonAttempt()
		p.open()
	}
}
