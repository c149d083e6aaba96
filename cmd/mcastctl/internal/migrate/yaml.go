package migrate

import (
	"fmt"
	"regexp"

	"go.yaml.in/yaml/v4"

	"mcastd/models/document"
	"mcastd/models/rules"
	"mcastd/models/schema"
	"mcastd/protocols"
)

// plain matches the strings that need no quotes for their characters. The library quotes those that
// would read as a number or a boolean.
var plain = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_./-]*$`)

// maxInline is the length, without punctuation, up to which an entry is written on one line.
const maxInline = 112

// Render returns the configuration as a file in each format, or why mcastd would refuse it, as it does
// one with too many interfaces. In the YAML any odd character is within double quotes, where an escape
// for a terminal keeps its meaning.
func (c *Config) Render() (asYAML, asJSON []byte, err error) {
	var root yaml.Node
	if err := root.Encode(c); err != nil {
		return nil, nil, err
	}
	style(&root, false)
	if asYAML, err = yaml.Dump(&root, yaml.WithIndent(2), yaml.WithCompactSeqIndent(false), yaml.WithLineWidth(-1)); err != nil {
		return nil, nil, err
	}
	if asJSON, err = document.ToJSON(asYAML); err == nil {
		err = check(asJSON)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("mcastd would refuse the result: %w", err)
	}
	return asYAML, asJSON, nil
}

func check(asJSON []byte) error {
	tree, err := schema.DecodeTree(asJSON)
	if err != nil {
		return err
	}
	root := tree.Model()
	if err := rules.Check(root); err != nil {
		return err
	}
	return protocols.Check(root)
}

// style puts short entries of lists, and their short parts, on one line. It returns the length of the
// node's text, and whether it holds a list of entries.
func style(node *yaml.Node, inList bool) (length int, holdsEntries bool) {
	if node.Kind == yaml.ScalarNode {
		if node.Tag == "!!str" && (node.Style != 0 || !plain.MatchString(node.Value)) {
			node.Style = yaml.DoubleQuotedStyle
		}
		return len(node.Value), false
	}
	isList := node.Kind == yaml.SequenceNode
	for _, child := range node.Content {
		childLength, childHolds := style(child, inList || isList)
		length += childLength
		holdsEntries = holdsEntries || childHolds || isList && child.Kind == yaml.MappingNode
	}
	if inList && !holdsEntries && length <= maxInline {
		node.Style = yaml.FlowStyle
	}
	return length, holdsEntries
}
