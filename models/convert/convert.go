// Package convert turns configurations that were written for earlier models into today's.
package convert

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"mcastd/internal/brief"
	"mcastd/models/document"
	"mcastd/models/schema"
)

const (
	routingName   = "ietf-routing:routing"
	protocolsName = "ietf-routing:control-plane-protocols"
	instancesName = "ietf-routing:control-plane-protocol"
	msdpName      = "ietf-msdp:msdp"
	aclsName      = "ietf-access-control-list:acls"

	protocolsPath = "/routing/control-plane-protocols"
)

// Note names a node of the input that was left out, or that needs the operator's attention.
type Note struct {
	Path, Reason string
}

func (n Note) String() string { return brief.Message(n.Path) + ": " + brief.Message(n.Reason) }

type converter struct {
	root  object
	notes []Note
	err   error
}

// fail keeps the first error, so that the steps need no checks between them.
func (c *converter) fail(path, reason string) {
	if c.err == nil {
		c.err = &schema.Error{Path: path, Reason: reason}
	}
}

func (c *converter) note(path, format string, args ...any) {
	c.notes = append(c.notes, Note{Path: path, Reason: fmt.Sprintf(format, args...)})
}

// MSDPDraft01 turns a configuration for draft-ietf-pim-msdp-yang-01, in JSON or YAML, into JSON for
// RFC 8916. The instance is named main, and other modules' nodes pass through. A filter or a key that
// cannot work as it stands is kept and noted, so that the result is refused rather than left open.
func MSDPDraft01(source []byte) (converted []byte, notes []Note, err error) {
	text, err := document.ToJSON(source)
	if err != nil {
		return nil, nil, err
	}
	c := &converter{}
	c.root = c.object("/", text)
	routing := c.object("/routing", c.root.take(routingName))
	protocols := c.object(protocolsPath, routing.take(protocolsName))
	instances := c.list(protocolsPath+"/control-plane-protocol", protocols.take(instancesName))
	draft := protocols.take(msdpName)
	if draft == nil {
		draft = c.root.take(msdpName)
	}
	switch {
	case c.err != nil:
		return nil, nil, c.err
	case slices.ContainsFunc(instances, func(instance object) bool { return instance.get(msdpName) != nil }):
		return nil, nil, errors.New("the configuration already has an MSDP instance in the form of RFC 8916")
	case draft == nil:
		return nil, nil, schema.Errorf(protocolsPath+"/msdp", "is missing, so there is nothing to convert")
	}
	instance := object{"type": encode(msdpName), "name": encode("main"), msdpName: c.msdp(protocolsPath+"/msdp", draft)}
	protocols[unqualified(instancesName)] = encode(append(instances, instance))
	routing[unqualified(protocolsName)] = encode(protocols)
	c.root[routingName] = encode(routing)
	c.dropOutdatedRoots()
	if c.err != nil {
		return nil, nil, c.err
	}
	return encode(c.root), c.notes, nil
}

// dropOutdatedRoots removes what other modules had at the time of the draft and have no longer.
func (c *converter) dropOutdatedRoots() {
	for _, name := range []string{"ietf-interfaces:interfaces-state", "ietf-routing:routing-state"} {
		if c.root.take(name) != nil {
			c.note("/"+unqualified(name), reasonState)
		}
	}
	if c.root.take("ietf-access-control-list:access-lists") != nil {
		c.note("/access-lists", "left out: write these ACLs under /acls, in the form of RFC 8519")
	}
}

// defines reports whether a list in a container of the root has an entry with the name.
func (c *converter) defines(container, list, name string) bool {
	path := "/" + unqualified(container)
	entries := c.list(path+"/"+list, c.object(path, c.root.get(container))[list])
	return slices.ContainsFunc(entries, func(entry object) bool { return c.text(path+"/"+list+"/name", entry["name"]) == name })
}

// addPermitAll adds an ACL that permits everything, and returns its name.
func (c *converter) addPermitAll() json.RawMessage {
	name := "msdp-any-rp"
	for n := 2; c.defines(aclsName, "acl", name); n++ {
		name = fmt.Sprintf("msdp-any-rp-%d", n)
	}
	acls := c.object("/acls", c.root.take(aclsName))
	acls["acl"] = encode(append(c.list("/acls/acl", acls["acl"]), object{
		"name": encode(name),
		"type": encode("ietf-access-control-list:ipv4-acl-type"),
		"aces": json.RawMessage(`{"ace": [{"name": "any", "actions": {"forwarding": "ietf-access-control-list:accept"}}]}`),
	}))
	c.root[aclsName] = encode(acls)
	return encode(name)
}
