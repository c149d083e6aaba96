package schema

import (
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// keywords is a JSON Schema of draft 7, the newest that all editors read.
type keywords struct {
	Schema            string               `json:"$schema,omitempty"`
	Ref               string               `json:"$ref,omitempty"`
	Title             string               `json:"title,omitempty"`
	Description       string               `json:"description,omitempty"`
	Default           json.RawMessage      `json:"default,omitempty"`
	Type              []string             `json:"type,omitempty"`
	Enum              []json.RawMessage    `json:"enum,omitempty"`
	Minimum           json.Number          `json:"minimum,omitempty"`
	Maximum           json.Number          `json:"maximum,omitempty"`
	MinLength         uint64               `json:"minLength,omitempty"`
	MaxLength         uint64               `json:"maxLength,omitempty"`
	Pattern           string               `json:"pattern,omitempty"`
	Items             *keywords            `json:"items,omitempty"`
	Required          []string             `json:"required,omitempty"`
	Properties        map[string]*keywords `json:"properties,omitempty"`
	PatternProperties map[string]*keywords `json:"patternProperties,omitempty"`
	Additional        *bool                `json:"additionalProperties,omitempty"`
	AllOf             []*keywords          `json:"allOf,omitempty"`
	AnyOf             []*keywords          `json:"anyOf,omitempty"`
	Definitions       definitions          `json:"definitions,omitempty"`
}

// definitions has each node once, since it has two names: with its module and without.
type definitions map[string]*keywords

// JSONSchema describes a configuration file to an editor: its names, shapes, values, keys and mandatory
// leaves. The rules that hold between nodes are not in it.
func JSONSchema() ([]byte, error) {
	all := definitions{}
	root := all.object(Root())
	root.Schema, root.Title, root.Definitions = "http://json-schema.org/draft-07/schema#", "mcastd configuration", all
	root.PatternProperties = map[string]*keywords{"^x-": {Description: "Ignored. It may hold YAML anchors."}}
	return json.Marshal(root)
}

func (all definitions) object(n *Node) *keywords {
	object := &keywords{Type: []string{"object"}, Properties: map[string]*keywords{}, Additional: new(false)}
	for _, child := range n.Children {
		if !child.Config {
			continue
		}
		name, qualified := strings.ReplaceAll(child.String()[1:], "/", "."), child.Module+":"+child.Name
		all[name] = all.node(child)
		object.Properties[child.Name] = &keywords{Ref: "#/definitions/" + name}
		object.Properties[qualified] = object.Properties[child.Name]
		if child.IsKey || child.Constraints.Mandatory && len(child.Constraints.Cases) == 0 {
			either := []*keywords{{Required: []string{child.Name}}, {Required: []string{qualified}}}
			object.AllOf = append(object.AllOf, &keywords{AnyOf: either})
		}
	}
	return object
}

func (all definitions) node(n *Node) *keywords {
	switch n.Kind {
	case Container:
		return all.object(n)
	case List:
		return &keywords{Type: []string{"array"}, Items: all.object(n)}
	default:
	}
	value := &keywords{Description: n.Type.String()}
	for _, m := range n.Type.members {
		value.AnyOf = append(value.AnyOf, m.keywords()...)
	}
	if n.Secret {
		value.AnyOf = append(value.AnyOf, oneOf(`"`+Placeholder+`"`))
	}
	if n.Default.Kind != None {
		value.Default = n.Default.appendJSON(nil, Bare)
	}
	if n.Kind == LeafList {
		return &keywords{AnyOf: []*keywords{{Type: []string{"array"}, Items: value}, value}}
	}
	return value
}

func oneOf(values ...string) *keywords {
	k := &keywords{}
	for _, value := range values {
		k.Enum = append(k.Enum, json.RawMessage(value))
	}
	return k
}

// keywords returns the forms of a value. The decoder takes a scalar of any JSON type whose text is valid.
func (m *member) keywords() (forms []*keywords) {
	switch {
	case m.enum != nil:
		names := &keywords{}
		for _, name := range slices.Sorted(maps.Keys(m.enum.numbers)) {
			names.Enum = append(names.Enum, appendString(nil, name))
		}
		return []*keywords{names}
	case m.kind == Bool:
		return []*keywords{oneOf("true", "false", `"true"`, `"false"`)}
	case m.kind == Empty:
		return []*keywords{oneOf("[null]", "null", "true", `"true"`)}
	case m.kind == Text:
		return []*keywords{m.textKeywords()}
	}
	for _, r := range m.bounds {
		forms = append(forms, &keywords{Type: []string{"integer"}, Minimum: json.Number(r.Min.String()), Maximum: json.Number(r.Max.String())})
	}
	return append(forms, &keywords{Type: []string{"string"}, Pattern: "^[-+]?[0-9]+$"})
}

func (m *member) textKeywords() *keywords {
	text := &keywords{Type: []string{"string"}}
	for _, other := range []struct{ kind, sample string }{{"number", "10"}, {"boolean", "true"}} {
		if !slices.ContainsFunc(m.patterns, func(p *regexp.Regexp) bool { return !p.MatchString(other.sample) }) {
			text.Type = append(text.Type, other.kind)
		}
	}
	if len(m.bounds) > 0 {
		text.MinLength, text.MaxLength = m.bounds[0].Min.Value, min(m.bounds[len(m.bounds)-1].Max.Value, maxText)
	}
	for _, pattern := range m.patterns {
		text.AllOf = append(text.AllOf, &keywords{Pattern: pattern.String()})
	}
	return text
}
