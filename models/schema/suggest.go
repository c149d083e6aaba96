package schema

import (
	"slices"
	"strings"
)

// synonyms leads from the words of other routers and of Linux to the models' own. Spelling alone would
// find nothing for these, or something wrong.
var synonyms = map[string]string{
	"permit": "accept", "allow": "accept", "deny": "drop",
	"ethernet": "ethernetCsmacd", "ether": "ethernetCsmacd", "eth": "ethernetCsmacd", "veth": "ethernetCsmacd",
	"loopback": "softwareLoopback", "lo": "softwareLoopback", "dummy": "softwareLoopback",
	"vlan": "l2vlan", "bond": "ieee8023adLag", "lag": "ieee8023adLag", "gre": "tunnel",
	"sparse": "sm", "sparse-mode": "sm", "dense": "dm", "dense-mode": "dm",
	"password": "key", "remote-as": "peer-as", "connect-source": "tcp-connection-source", "update-source": "tcp-connection-source",
}

// Suggest returns a question that names the nearest candidate, to end a message with, or "" if none is near.
func Suggest(word string, candidates []string) string {
	if best := nearest(word, candidates); best != "" {
		return "; did you mean " + best + "?"
	}
	return ""
}

func nearest(word string, candidates []string) string {
	const longestName = 80
	if word == "" || len(word) > longestName {
		return ""
	}
	word = strings.ToLower(word)
	if synonym, known := synonyms[localName(word)]; known && slices.Contains(candidates, synonym) {
		return synonym
	}
	best, limit := "", len(word)/3+2
	for _, candidate := range slices.Sorted(slices.Values(candidates)) {
		distance := editDistance(word, strings.ToLower(candidate))
		if len(word) > 3 && strings.Contains(candidate, word) {
			distance = min(distance, 2)
		}
		if distance < limit && distance < len(candidate) {
			best, limit = candidate, distance
		}
	}
	return best
}

// childNames leaves out state if the client is writing.
func (n *Node) childNames(writing bool) (names []string) {
	for _, child := range n.Children {
		if child.Config || !writing {
			names = append(names, child.Name)
		}
	}
	return names
}

// nearestBelow returns the relative paths of the nodes that a client may have meant when it left out some levels.
func (n *Node) nearestBelow(name string, writing bool) (paths []string) {
	const mostNamed = 3
	for level := n.Children; len(level) > 0 && paths == nil; {
		var next []*Node
		for _, node := range level {
			if writing && !node.Config {
				continue
			}
			next = append(next, node.Children...)
			path := strings.TrimPrefix(node.String(), join(n.String(), ""))
			if node.Name == name && node.Parent.Name == "sm" {
				paths = slices.Insert(paths, 0, path) // Sparse mode is the usual one.
			} else if node.Name == name {
				paths = append(paths, path)
			}
		}
		level = next
	}
	return paths[:min(len(paths), mostNamed)]
}

// explainObject says what to write in place of a scalar. It does not repeat the scalar, which may be a key.
func (n *Node) explainObject() string {
	const mostNamed = 6
	names := n.childNames(true)
	if n.Kind == List {
		names = names[:len(n.Keys)]
	}
	switch {
	case n.Presence:
		return "; to turn it on write {}"
	case len(names) == 0 || len(names) > mostNamed:
		return ""
	case n.Kind == List:
		return "; write an entry as {" + strings.Join(names, ": ..., ") + ": ...}"
	}
	return "; write {" + strings.Join(names, ": ...} or {") + ": ...}"
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
