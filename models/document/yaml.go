package document

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"
)

// maxVisits bounds the work that aliases and merges cause, as merges can multiply it with no output.
const maxVisits = 4 << 20

const noBreakSpace = '\u00A0'

var jsonNumber = regexp.MustCompile(`^-?(0|[1-9][0-9]*)(\.[0-9]+)?$`)

// quotedCharacter matches where the library's errors show a character of the text, which may be a secret's.
var quotedCharacter = regexp.MustCompile(`(?s) \(value: \d+\)|^found character '.+' that is `)

// convertYAML notes marks and repeated keys in the file, unless that is nil.
func convertYAML(text []byte, file *File) ([]byte, error) {
	root, err := parseYAML(text)
	if err != nil {
		return nil, err
	}
	if root.Kind != yaml.MappingNode {
		return nil, errorAt(root, reasonNotObject)
	}
	c := converter{file: file}
	c.strings = json.NewEncoder(&c.out)
	c.strings.SetEscapeHTML(false)
	if err := c.value(root, 1); err != nil {
		return nil, err
	}
	return c.out.Bytes(), nil
}

// parseYAML returns the content of the one document that has any.
func parseYAML(text []byte) (*yaml.Node, error) {
	loader, err := yaml.NewLoader(bytes.NewReader(text))
	if err != nil {
		return nil, err
	}
	var root *yaml.Node
	for {
		var document yaml.Node
		switch err := loader.Load(&document); {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, errEmpty
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, explainYAML(text, err)
		}
		for _, content := range document.Content {
			if content.Kind == yaml.ScalarNode && content.Value == "" {
				continue
			}
			if root != nil {
				return nil, errorAt(content, "a second YAML document: a file holds one configuration")
			}
			root = content
		}
	}
}

func explainYAML(text []byte, err error) error {
	var load *yaml.LoadError
	if !errors.As(err, &load) {
		return err
	}
	reason := quotedCharacter.ReplaceAllString(load.Message, "")
	if load.Mark.Line == 0 {
		return errorAfter(text[:min(load.Mark.Index, len(text))], "%s", reason)
	}
	fault := &Error{Line: load.Mark.Line, Column: max(load.Mark.Column, 1), Reason: reason}
	line := lineOf(text, fault.Line)
	// The parser often sees what a no-break space did only on the line after it.
	nearby := slices.Concat(lineOf(text, fault.Line-1), line)
	switch {
	case strings.HasPrefix(load.Message, "unknown anchor") || strings.HasSuffix(load.ContextMsg, "an alias"):
		// The name is not shown: it may be a password that starts with an asterisk.
		fault.Reason = "no anchor has this name: put a value that starts with * in quotes"
	case fault.Column <= len(line) && line[fault.Column-1] == '\t':
		fault.Reason = "YAML is indented with spaces, and this is a tab"
	case strings.HasPrefix(string(line), "```"):
		fault.Reason = "this is a Markdown fence: keep only what is between the two"
	case slices.Contains(nearby, noBreakSpace):
		fault.Reason += "; this line or the one before has a no-break space (U+00A0), which is no space to YAML"
	case strings.Contains(load.Message, "cannot start any token"):
		fault.Reason = "a value that starts with this character must be in quotes"
	case load.ContextMsg != "" && load.ContextMark.Line > 0:
		fault.Reason += fmt.Sprintf(" %s that starts on line %d", load.ContextMsg, load.ContextMark.Line)
	}
	return fault
}

// lineOf returns nil for a line that the text does not have.
func lineOf(text []byte, number int) []rune {
	for line := range bytes.Lines(text) {
		if number--; number == 0 {
			return bytes.Runes(line)
		}
	}
	return nil
}

func errorAt(node *yaml.Node, format string, args ...any) *Error {
	return &Error{Line: node.Line, Column: node.Column, Reason: fmt.Sprintf(format, args...)}
}

type converter struct {
	out     bytes.Buffer
	strings *json.Encoder
	visits  int
	file    *File
}

// mark notes that what is written next comes from the node.
func (c *converter) mark(node *yaml.Node) {
	if c.file != nil {
		c.file.marks = append(c.file.marks, mark{c.out.Len(), node.Line, node.Column})
	}
}

// visit follows an alias, and enforces the bounds. An alias to its own parent ends at maxDepth.
func (c *converter) visit(node *yaml.Node, depth int) (*yaml.Node, error) {
	if c.visits++; c.visits > maxVisits || c.out.Len() > maxSize {
		return nil, errorAt(node, "the file is too large once its aliases are expanded")
	}
	target := node
	if node.Kind == yaml.AliasNode {
		target = node.Alias
	}
	if target.Kind != yaml.ScalarNode && depth > maxDepth {
		return nil, errorAt(node, reasonTooDeep, maxDepth)
	}
	if target.Style&yaml.TaggedStyle != 0 {
		switch target.ShortTag() {
		case "!!str", "!!int", "!!bool", "!!null", "!!map", "!!seq", "!!merge":
		default:
			// The tag is not shown: it may be a password that starts with an exclamation mark.
			return nil, errorAt(target, "YAML tags are not supported: put a value that starts with ! in quotes")
		}
	}
	if target.Anchor != "" && target.Kind == yaml.ScalarNode && target.Value == "" && target.Style == 0 {
		// YAML reads a password that starts with an ampersand as no value at all.
		return nil, errorAt(target, "an anchor with no value: put a value that starts with & in quotes")
	}
	return target, nil
}

func (c *converter) value(node *yaml.Node, depth int) error {
	c.mark(node)
	node, err := c.visit(node, depth)
	if err != nil {
		return err
	}
	switch node.Kind {
	case yaml.MappingNode:
		c.out.WriteByte('{')
		err = c.members(node, depth, depth, map[string]bool{})
		c.close('}')
	case yaml.SequenceNode:
		c.out.WriteByte('[')
		for _, item := range node.Content {
			if err := c.value(item, depth+1); err != nil {
				return err
			}
			c.out.WriteByte(',')
		}
		c.close(']')
	default:
		err = c.scalar(node)
	}
	return err
}

// close ends an object or a list, in place of the comma after its last item.
func (c *converter) close(bracket byte) {
	c.out.Truncate(len(bytes.TrimSuffix(c.out.Bytes(), []byte(","))))
	c.out.WriteByte(bracket)
}

// members writes the members of a mapping that are not yet written, then those that it merges with
// the key <<. Earlier ones win. Each merge adds to mergeDepth, though not to the depth of the JSON.
func (c *converter) members(mapping *yaml.Node, depth, mergeDepth int, written map[string]bool) error {
	lines := make(map[string]int)
	var merged []*yaml.Node
	for i := 0; i+1 < len(mapping.Content); i += 2 {
		place, value := mapping.Content[i], mapping.Content[i+1]
		key, err := c.visit(place, depth)
		if err != nil {
			return err
		}
		if key.Kind != yaml.ScalarNode {
			return errorAt(place, "a key must be a name")
		}
		if line, repeated := lines[key.Value]; repeated {
			if err := c.file.repeat(explainRepeat(mapping, place, key, line)); err != nil {
				return err
			}
		}
		lines[key.Value] = place.Line
		switch isMerge := key.ShortTag() == "!!merge"; {
		case isMerge && value.Kind == yaml.SequenceNode:
			merged = value.Content
		case isMerge:
			merged = []*yaml.Node{value}
		case depth == 1 && strings.HasPrefix(key.Value, extensionPrefix):
		case !written[key.Value]:
			written[key.Value] = true
			c.mark(place)
			if err := c.member(key.Value, value, depth); err != nil {
				return err
			}
		}
	}
	return c.merge(merged, depth, mergeDepth, written)
}

func explainRepeat(mapping, place, key *yaml.Node, firstLine int) *Error {
	if mapping.Style&yaml.FlowStyle != 0 && key.Style == 0 {
		// The name is not shown: it may be part of a password that holds commas.
		return errorAt(place, "the key is repeated: it is also on line %d", firstLine)
	}
	return errorAt(place, reasonRepeated, key.Value, firstLine)
}

func (c *converter) merge(merged []*yaml.Node, depth, mergeDepth int, written map[string]bool) error {
	for _, place := range merged {
		source, err := c.visit(place, mergeDepth+1)
		if err != nil {
			return err
		}
		if source.Kind != yaml.MappingNode {
			return errorAt(place, "<< merges only mappings")
		}
		if err := c.members(source, depth, mergeDepth+1, written); err != nil {
			return err
		}
	}
	return nil
}

func (c *converter) member(key string, value *yaml.Node, depth int) error {
	if err := c.quote(key); err != nil {
		return err
	}
	c.out.WriteByte(':')
	err := c.value(value, depth+1)
	c.out.WriteByte(',')
	return err
}

// scalar keeps the spelling of every value, and leaves it to the leaf's type to judge. So no, 010,
// 1.10 and 12:30 reach a text leaf as they were typed, and no large number is rounded.
func (c *converter) scalar(node *yaml.Node) error {
	isText := node.Style != 0
	if node.Style&yaml.TaggedStyle != 0 {
		isText = node.ShortTag() == "!!str"
	}
	switch text := node.Value; {
	case isText:
		return c.quote(text)
	case text == "" || text == "~" || text == "null" || text == "Null" || text == "NULL":
		c.out.WriteString("null")
	case text == "true" || text == "True" || text == "TRUE":
		c.out.WriteString("true")
	case text == "false" || text == "False" || text == "FALSE":
		c.out.WriteString("false")
	case jsonNumber.MatchString(text):
		c.out.WriteString(text)
	default:
		return c.quote(text)
	}
	return nil
}

func (c *converter) quote(text string) error {
	if err := c.strings.Encode(text); err != nil {
		return err
	}
	c.out.Truncate(c.out.Len() - len("\n"))
	return nil
}
