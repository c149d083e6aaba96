package config

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"mcastd/cmd/mcastctl/internal/ui"
	"mcastd/models/schema"
)

const outlineWidth = 80

// outlineLine is a line of YAML, after a sign that says what becomes of it.
type outlineLine struct {
	sign   byte
	indent int
	text   string
}

// outline lists what compare does in the shape of a YAML file: each change below the names and keys
// that lead to it. Its arguments are instances of one node, of which any but one may be nil.
func outline(before, after, written *schema.Data) (lines []outlineLine) {
	given := givenKeys(after, written)
	var list *schema.Node
	for old, now := range schema.Pairs(before, after) {
		own := outlineChild(old, now, given[now])
		if len(own) == 0 {
			continue
		}
		if node := either(old, now).Node; node.Kind == schema.List && node != list {
			list = node
			lines = append(lines, outlineLine{sign: listSign(node, before, after), text: node.Name + ":"})
		}
		lines = append(lines, own...)
	}
	return lines
}

// givenKeys pairs the children of an instance with their counterparts in written, where those hold a key.
func givenKeys(after, written *schema.Data) map[*schema.Data]*schema.Data {
	given := map[*schema.Data]*schema.Data{}
	for shown, own := range schema.Pairs(after, written) {
		if shown != nil && own != nil {
			given[shown] = own
		}
	}
	return given
}

func either(old, now *schema.Data) *schema.Data {
	if now != nil {
		return now
	}
	return old
}

func listSign(list *schema.Node, before, after *schema.Data) byte {
	has := func(d *schema.Data) bool {
		return d != nil && slices.ContainsFunc(d.Children, func(child *schema.Data) bool { return child.Node == list })
	}
	return signOf(has(before), has(after))
}

func signOf(was, is bool) byte {
	switch {
	case !was:
		return '+'
	case !is:
		return '-'
	}
	return ' '
}

func outlineChild(old, now, written *schema.Data) []outlineLine {
	d, sign := either(old, now), signOf(old != nil, now != nil)
	node := d.Node
	if node.HasValue() {
		return outlineLeaf(old, now, written)
	}
	below := outline(old, now, written)
	if len(below) == 0 && (sign == ' ' || !node.Significant()) {
		return nil
	}
	lines, depth := []outlineLine{{sign, 0, node.Name + ":" + ui.When(len(below) == 0, " {}")}}, 2
	if node.Kind == schema.List {
		lines = nil
		for i, key := range d.Children[:len(node.Keys)] {
			lines = append(lines, outlineLine{sign, 2, leafText(key)})
			if i == 0 {
				lines[0].indent, lines[0].text = 0, "- "+lines[0].text
			}
		}
	}
	for _, line := range below {
		lines = append(lines, outlineLine{line.sign, line.indent + depth, line.text})
	}
	return lines
}

func outlineLeaf(old, now, written *schema.Data) []outlineLine {
	d := either(old, now)
	switch {
	case d.Node.IsKey:
		return nil
	case old == nil || now == nil:
		if d.Node.Kind == schema.Leaf && d.Value == d.Node.Default {
			return nil
		}
		return []outlineLine{{sign: signOf(old != nil, now != nil), text: leafText(d)}}
	case !schema.Equal(old, now):
		return []outlineLine{{sign: '-', text: leafText(old)}, {sign: '+', text: leafText(now)}}
	case d.Node.Secret && written != nil && !schema.Equal(now, written):
		return []outlineLine{{sign: '?', text: leafText(now)}}
	}
	return nil
}

var (
	plainValue = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9./_-]*$`)
	// identity matches a value such as ietf-routing:ipv4, whose module a file may leave out.
	identity = regexp.MustCompile(`^(?:ietf|iana|mcastd)-[a-z-]+:([\w-]+)$`)
)

func leafText(d *schema.Data) string {
	if d.Node.Kind == schema.Leaf {
		return d.Node.Name + ": " + scalarText(d)
	}
	var items []string
	for _, item := range d.Children {
		items = append(items, scalarText(item))
	}
	return d.Node.Name + ": [" + strings.Join(items, ", ") + "]"
}

func scalarText(d *schema.Data) string {
	text := d.Value.String()
	switch name := identity.FindStringSubmatch(text); {
	case d.Node.Secret:
		return strconv.Quote(schema.Placeholder)
	case d.Value.Kind == schema.Empty:
		return "[null]"
	case name != nil && d.Node.Type.Name != "string":
		return name[1]
	case plainValue.MatchString(text):
		return text
	}
	return strconv.Quote(text)
}

// writeOutline folds a long line, at a space if there is one.
func writeOutline(console *ui.Console, lines []outlineLine) {
	styles := map[byte]ui.Style{'+': ui.Good, '-': ui.Bad, '?': ui.Unsure}
	for _, line := range lines {
		for rest, indent := ui.Safe(line.text), line.indent; rest != ""; indent = line.indent + 4 {
			piece := rest
			if room := outlineWidth - len("+ ") - indent; utf8.RuneCountInString(rest) > room {
				piece = string([]rune(rest)[:room])
				if space := strings.LastIndexByte(piece, ' '); space > 1 {
					piece = piece[:space]
				}
			}
			console.Line(styles[line.sign].Of("%c %*s%s", line.sign, indent, "", piece))
			rest = strings.TrimPrefix(rest[len(piece):], " ")
		}
	}
}
