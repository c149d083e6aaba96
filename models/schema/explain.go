package schema

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"mcastd/models"
)

// patternMeanings puts the typedefs that have a pattern into words.
var patternMeanings = map[string]string{
	"ipv4-address":                 "an IPv4 address",
	"ipv4-address-no-zone":         "an IPv4 address",
	"ipv6-address":                 "an IPv6 address",
	"ipv6-address-no-zone":         "an IPv6 address",
	"ipv4-multicast-group-address": "an IPv4 multicast address (224.0.0.0 to 239.255.255.255)",
	"ipv6-multicast-group-address": "an IPv6 multicast address (in ff00::/8)",
	"ipv4-prefix":                  "an IPv4 prefix such as 239.1.0.0/16",
	"ipv6-prefix":                  "an IPv6 prefix such as ff3e::/32",
	"dotted-quad":                  "four numbers with dots, such as 192.0.2.1",
	"date-and-time":                "a date and time such as 2030-01-31T12:00:00Z",
	"hex-string":                   "hexadecimal bytes with colons, such as 0a:1b",
	"phys-address":                 "hexadecimal bytes with colons, such as 0a:1b",
}

// String says in an operator's words which values the type has.
func (t *Type) String() string {
	if len(t.members) == 0 {
		return t.Name
	}
	var parts []string
	for _, m := range t.members {
		parts = append(parts, m.String())
	}
	return strings.Join(parts, ", or ")
}

func (m *member) String() string {
	switch {
	case m.enum != nil:
		const mostListed = 16
		names := slices.Sorted(maps.Values(m.enum.names))
		if len(names) == 1 {
			return names[0]
		} else if len(names) > mostListed {
			usual := max(slices.Index(names, "iana-if-type:ethernetCsmacd"), 0)
			return fmt.Sprintf("one of %d names such as %s", len(names), names[usual])
		}
		return "one of " + strings.Join(names, ", ")
	case m.kind == Bool:
		return "true or false"
	case m.kind == Empty:
		return "[null], which sets it (delete it to clear it)"
	case m.kind != Text:
		return "a whole number " + m.describeBounds()
	case patternMeanings[m.name] != "":
		return patternMeanings[m.name]
	case len(m.patterns) == 1 && m.name == "string":
		return "text such as " + strings.TrimSuffix(strings.TrimPrefix(m.patterns[0].String(), "^(?:"), ")$")
	case len(m.patterns) > 0:
		return "a valid " + m.name
	case len(m.bounds) > 0:
		return "text with a length " + m.describeBounds()
	}
	return "text"
}

func (m *member) describeBounds() string {
	var parts []string
	for _, r := range m.bounds {
		if r.Min.Equal(r.Max) {
			parts = append(parts, "equal to "+r.Min.String())
		} else {
			parts = append(parts, "from "+r.Min.String()+" to "+r.Max.String())
		}
	}
	return strings.Join(parts, " or ")
}

// Parse checks a client's text against the leaf's type, and returns the value in canonical form. The
// error has no path, and never holds a secret.
func (n *Node) Parse(text string) (Value, error) {
	if n.Secret && text == Placeholder {
		return n.placeholder(), nil
	}
	if value, ok := n.Type.parse(text); ok {
		return value, nil
	}
	shown := quote(text)
	if n.Secret {
		shown = "the key"
	}
	switch {
	case len(text) > maxText:
		return Value{}, fmt.Errorf("%s is longer than the limit of %d bytes", shown, maxText)
	case !legalText(text):
		return Value{}, errors.New(shown + " holds a control character or is not UTF-8")
	}
	var names []string
	for _, m := range n.Type.members {
		if m.enum != nil {
			names = slices.AppendSeq(names, maps.Keys(m.enum.numbers))
		}
	}
	return Value{}, fmt.Errorf("%s is not valid: it must be %s%s", shown, n.Type, Suggest(text, names))
}

// holdsSecret reports whether the node is a secret, or has one as a child.
func (n *Node) holdsSecret() bool {
	return n.Secret || n.hasSecrets && slices.ContainsFunc(n.Children, func(child *Node) bool { return child.Secret })
}

// mayBeSecret reports whether a name that is no child's may be part of a secret. YAML splits {key: ab,cd}
// at the comma, and takes {key=abcd} for a name.
func (n *Node) mayBeSecret(name string, value rawJSON, previous *Node) bool {
	return n.holdsSecret() || n.hasSecrets && joinsValue(name, value) || previous != nil && previous.holdsSecret()
}

// joinsValue reports whether a member looks like a value, or a piece of one, that YAML took for a name.
func joinsValue(name string, value rawJSON) bool {
	prefix, _, qualified := strings.Cut(name, ":")
	return value.isNull() || qualified && !isModule(prefix) || strings.ContainsAny(name, "= ")
}

// explainUnwanted says why an object cannot have the node, although it is a child.
func (n *Node) explainUnwanted() string {
	if n.Config {
		return n.Name + " is given twice"
	}
	return n.Name + " is " + readOnly
}

// explainStray says why an object cannot have a member, which follows another unless previous is nil.
// Near a secret it gives only the member's place.
func (n *Node) explainStray(name string, value rawJSON, previous *Node) string {
	switch {
	case !n.mayBeSecret(name, value, previous):
		return n.explainMissing(name, quote(name), true)
	case previous != nil && previous.Secret && value.isNull() && !strings.Contains(name, ":"):
		// A suggestion would tell what this piece of the key looks like.
		return "there is no such member as the one after " + previous.Name + " here" + strayAdvice(value)
	case previous == nil:
		return n.explainMissing(name, "such member as the first one", true) + strayAdvice(value)
	}
	return n.explainMissing(name, "such member as the one after "+previous.Name, true) + strayAdvice(value)
}

func strayAdvice(value rawJSON) string {
	if value.isNull() {
		return " (it has no value: in YAML, put a value that holds a comma or a bracket in quotes)"
	}
	return ""
}

// explainElement says why a path cannot go on with a name.
func (n *Node) explainElement(name string) string {
	if n.holdsSecret() {
		return n.explainMissing(name, "such node", false) // The client may have put the value in the path.
	}
	return n.explainMissing(name, quote(name), false)
}

// explainMissing says why the node has no child of that name, for which the error has the words shown.
func (n *Node) explainMissing(name, shown string, writing bool) string {
	if before, _, joined := strings.Cut(name, ":"); joined && n.byName[before] != nil {
		// YAML takes {key:value} for one name, which is not shown, since the value may be a key.
		return before + " needs a space after its colon"
	}
	local := localName(name)
	if why, ok := models.Unsupported[join(n.String(), local)]; ok {
		return local + " is not supported. " + why
	}
	if child := n.byName[local]; child != nil {
		return fmt.Sprintf("there is no %s here: %s is in the module %s", shown, local, child.Module)
	}
	if n.HasValue() {
		return "this is a leaf, so there is no " + shown + " below it"
	}
	hint := Suggest(local, n.childNames(writing))
	if deeper := n.nearestBelow(local, writing); hint == "" && deeper != nil {
		hint = "; did you mean " + strings.Join(deeper, " or ") + "?"
	}
	return "there is no " + shown + " here" + hint
}
