package convert

import (
	"encoding/json"
	"maps"
	"strconv"
	"strings"

	"mcastd/models/schema"
)

const (
	reasonState = "left out: it is state, not configuration"
	md5         = "ietf-key-chain:md5"
)

// rule converts the value of one node of the draft. It returns nil to leave the node out.
type rule func(path string, value json.RawMessage) json.RawMessage

var renamed = map[string]string{"connect-source": "tcp-connection-source", "enable": "enabled"}

func keep(_ string, value json.RawMessage) json.RawMessage { return value }

// members converts a container or a list entry by a rule for each member that the draft has.
func (c *converter) members(path string, from object, rules map[string]rule) object {
	to := object{}
	for _, written := range from.names() {
		name := strings.TrimPrefix(written, "ietf-msdp:")
		convert, ok := rules[name]
		if !ok && mayBePartOfKey(path, from, written) {
			c.note(path, "a member is left out: the draft has no such node. In YAML, put a value that holds a comma in quotes")
			continue
		} else if !ok {
			c.note(path+"/"+strconv.Quote(name), "left out: the draft has no such node")
			continue
		}
		value := convert(path+"/"+name, from[written])
		if next, ok := renamed[name]; ok {
			name = next
		}
		if value != nil {
			to[name] = value
		}
	}
	return to
}

func (c *converter) container(rules map[string]rule) rule {
	return func(path string, value json.RawMessage) json.RawMessage {
		return encode(c.members(path, c.object(path, value), rules))
	}
}

func (c *converter) msdp(path string, value json.RawMessage) json.RawMessage {
	return c.container(map[string]rule{
		"global": c.container(c.withShared(map[string]rule{
			"default-peer":   c.defaultPeer,
			"originating-rp": c.container(map[string]rule{"interface": c.link}),
		})),
		"peers":    c.container(map[string]rule{"peer": c.peers}),
		"sa-cache": c.state,
	})(path, value)
}

// withShared adds the nodes that the instance and each peer both have.
func (c *converter) withShared(rules map[string]rule) map[string]rule {
	maps.Copy(rules, map[string]rule{
		"connect-source": c.link,
		"sa-filter":      c.container(map[string]rule{"in": c.policy, "out": c.policy}),
		"sa-limit":       c.limit,
		"ttl-threshold":  keep,
	})
	return rules
}

func (c *converter) peers(path string, value json.RawMessage) json.RawMessage {
	rules := c.withShared(map[string]rule{
		"address": keep, "enable": keep, "description": keep, "mesh-group": keep,
		"authentication": c.authentication,
		"peer-as":        c.asNumber,
		"timer":          c.container(map[string]rule{"connect-retry-interval": keep, "holdtime-interval": keep, "keepalive-interval": keep}),
		"session-state":  c.state, "elapsed-time": c.state, "connect-retry-expire": c.state, "hold-expire": c.state,
		"is-default-peer": c.state, "keepalive-expire": c.state, "reset-count": c.state, "statistics": c.state,
	})
	peers := []object{}
	for _, peer := range c.list(path, value) {
		address := c.text(path+"/address", peer.get("ietf-msdp:address"))
		peers = append(peers, c.members(path+schema.Key("address", address), peer, rules))
	}
	return encode(peers)
}

// defaultPeer became a list, whose key needs a policy.
func (c *converter) defaultPeer(path string, value json.RawMessage) json.RawMessage {
	entry := c.members(path, c.object(path, value), map[string]rule{"peer-addr": keep, "prefix-policy": c.policy})
	if entry["peer-addr"] == nil {
		c.note(path, "left out: it has no peer-addr")
		return nil
	}
	if entry["prefix-policy"] == nil {
		entry["prefix-policy"] = c.addPermitAll()
	}
	return encode([]object{entry})
}

func (c *converter) authentication(path string, value json.RawMessage) json.RawMessage {
	node := c.members(path, c.object(path, value), map[string]rule{"key": keep, "key-chain": c.keyChain, "crypto-algorithm": c.algorithm})
	if node["key"] != nil && node["crypto-algorithm"] == nil {
		node["crypto-algorithm"] = encode(md5)
		c.note(path+"/crypto-algorithm", "set to md5: RFC 8916 does not use a key that has no algorithm")
	}
	return encode(node)
}

func (c *converter) algorithm(path string, value json.RawMessage) json.RawMessage {
	if name := c.text(path, value); unqualified(name) != "md5" {
		c.note(path, "%q will be refused: RFC 8916 allows only md5", name)
		return value
	}
	return encode(md5)
}

// asNumber takes the plain and the dotted notation of RFC 5396.
func (c *converter) asNumber(path string, value json.RawMessage) json.RawMessage {
	text := string(value)
	_ = json.Unmarshal(value, &text) // A bare number stays as it was written.
	number, err := strconv.ParseUint(text, 10, 32)
	if before, after, dotted := strings.Cut(text, "."); dotted {
		high, highErr := strconv.ParseUint(before, 10, 16)
		if number, err = strconv.ParseUint(after, 10, 16); err == nil {
			number, err = high<<16|number, highErr
		}
	}
	if err != nil || number == 0 {
		c.note(path, "left out: %q is not an AS number", text)
		return nil
	}
	return encode(number)
}

func (c *converter) limit(path string, value json.RawMessage) json.RawMessage {
	if string(value) == "0" {
		c.note(path, "0 means no limit in RFC 8916: to accept no SAs, use an sa-filter that denies all")
	}
	return value
}

func (c *converter) state(path string, _ json.RawMessage) json.RawMessage {
	c.note(path, reasonState)
	return nil
}

func (c *converter) policy(path string, value json.RawMessage) json.RawMessage {
	return c.reference(path, value, aclsName, "acl")
}

func (c *converter) link(path string, value json.RawMessage) json.RawMessage {
	return c.reference(path, value, "ietf-interfaces:interfaces", "interface")
}

func (c *converter) keyChain(path string, value json.RawMessage) json.RawMessage {
	return c.reference(path, value, "ietf-key-chain:key-chains", "key-chain")
}

func (c *converter) reference(path string, value json.RawMessage, container, list string) json.RawMessage {
	if name := c.text(path, value); !c.defines(container, list, name) {
		c.note(path, "will be refused until /%s has an entry named %q", unqualified(container), name)
	}
	return value
}
