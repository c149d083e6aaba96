package frr

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"mcastd/cmd/mcastctl/internal/migrate"
	"mcastd/kernel"
)

// token is a keyword or a value in a command's syntax.
type token struct {
	// name is the keyword, or the value's name in capitals.
	name      string
	kind      tokenKind
	low, high uint64
}

type tokenKind int

const (
	keyword tokenKind = iota
	anyWord
	number
	anAddress
	aGroup
	aPrefix
	// rest takes whatever words are left.
	rest
)

// form is one way to write a command, with no choice left in it.
type form struct {
	command *command
	family  kernel.Family
	tokens  []token
}

// expand returns each sequence of tokens that a syntax allows. In a syntax, [a|b] is an optional choice
// and <a|b> a required one. A value is NAME for any word, or NAME:address, NAME:group, NAME:prefix or
// NAME:1-255. Three dots take the rest of the line.
func expand(syntax string) [][]token {
	spaced := strings.NewReplacer("[", " [ ", "]", " ] ", "<", " < ", ">", " > ", "|", " | ").Replace(syntax)
	sequences, _ := expandChoice(strings.Fields(spaced))
	return sequences
}

func expandChoice(words []string) (all [][]token, left []string) {
	current := [][]token{nil}
	for len(words) > 0 {
		word := words[0]
		words = words[1:]
		var endings [][]token
		switch word {
		case "]", ">":
			return append(all, current...), words
		case "|":
			all, current = append(all, current...), [][]token{nil}
			continue
		case "[":
			endings, words = expandChoice(words)
			endings = append(endings, nil)
		case "<":
			endings, words = expandChoice(words)
		default:
			endings = [][]token{{parseToken(word)}}
		}
		var longer [][]token
		for _, start := range current {
			for _, ending := range endings {
				longer = append(longer, slices.Concat(start, ending))
			}
		}
		current = longer
	}
	return append(all, current...), nil
}

func parseToken(word string) token {
	name, kind, typed := strings.Cut(word, ":")
	switch {
	case word == "...":
		return token{name: word, kind: rest}
	case name == strings.ToLower(name):
		return token{name: name}
	case !typed:
		return token{name: name, kind: anyWord}
	}
	if low, high, isRange := strings.Cut(kind, "-"); isRange {
		t := token{name: name, kind: number}
		t.low, _ = strconv.ParseUint(low, 10, 32)
		t.high, _ = strconv.ParseUint(high, 10, 32)
		return t
	}
	return token{name: name, kind: map[string]tokenKind{"address": anAddress, "group": aGroup, "prefix": aPrefix}[kind]}
}

// abbreviates reports whether the word is the keyword or its start.
func abbreviates(word, keyword string) bool {
	return len(word) <= len(keyword) && strings.EqualFold(word, keyword[:len(word)])
}

// read returns a word in its canonical spelling, if it fits the token.
func (t token) read(word string, family kernel.Family) (string, bool) {
	switch t.kind {
	case keyword:
		return t.name, abbreviates(word, t.name)
	case number:
		n, err := strconv.ParseUint(word, 10, 32)
		return strconv.FormatUint(n, 10), err == nil && t.low <= n && n <= t.high
	case anAddress, aGroup:
		address, err := netip.ParseAddr(word)
		fits := err == nil && migrate.FamilyOf(address) == family && address.Zone() == "" && !address.Is4In6()
		return address.String(), fits && (t.kind == anAddress || address.IsMulticast())
	case aPrefix:
		prefix, err := netip.ParsePrefix(word)
		return prefix.String(), err == nil && migrate.FamilyOf(prefix.Addr()) == family && !prefix.Addr().Is4In6()
	default:
		return word, true
	}
}

func (t token) takes(word string, family kernel.Family) bool {
	if t.kind == keyword {
		return abbreviates(word, t.name)
	}
	_, ok := t.read(word, family)
	return ok
}

// fit is how well a line fits a form. A higher one wins.
type fit int

const (
	noFit fit = iota
	// looseFit needs the dots of a form.
	looseFit
	// shortFit stops before the form's end, as a line with "no" may.
	shortFit
	wholeFit
)

func (f *form) fit(words []string, negated bool) fit {
	for i, t := range f.tokens {
		switch {
		case t.kind == rest:
			return looseFit
		case i == len(words) && negated && i >= f.shortest():
			return shortFit
		case i == len(words):
			return noFit
		}
		if !t.takes(words[i], f.family) {
			return noFit
		}
	}
	if len(words) > len(f.tokens) {
		return noFit
	}
	return wholeFit
}

// shortest is the number of words that a line with "no" needs: the keywords that the form starts with,
// and then a value that tells lines apart. It needs no keyword that only says what kind of list follows.
func (f *form) shortest() int {
	for i, t := range f.tokens {
		if t.kind != keyword {
			if slices.Contains(strings.Fields(f.command.key), t.name) {
				return i + 1
			}
			if i > 1 && f.tokens[i-1].name == "prefix-list" && t.name == "LIST" {
				return i - 1
			}
			return i
		}
	}
	return len(f.tokens)
}

// bestForms returns the forms that the words fit best. As in FRR, a keyword that is spelt out wins over
// one that it abbreviates, and words that abbreviate two keywords fit nothing.
func bestForms(forms []*form, words []string, negated bool) (best []*form, quality fit) {
	for _, f := range forms {
		if f.tokens[0].name[0] != words[0][0]|' ' { // Most forms fail at their first letter, in either case.
			continue
		}
		switch q := f.fit(words, negated); {
		case q > quality:
			best, quality = append(best[:0], f), q
		case q == quality && q != noFit:
			best = append(best, f)
		}
	}
	for i := 0; i < len(words) && len(best) > 1; i++ {
		keywordAt := func(f *form) string {
			if i < len(f.tokens) && f.tokens[i].kind == keyword {
				return f.tokens[i].name
			}
			return ""
		}
		inexact := func(f *form) bool { return !strings.EqualFold(keywordAt(f), words[i]) }
		if exact := slices.DeleteFunc(slices.Clone(best), inexact); len(exact) > 0 {
			best = exact
		} else if slices.ContainsFunc(best, func(f *form) bool { return keywordAt(f) != keywordAt(best[0]) }) {
			return nil, noFit
		}
	}
	return best, quality
}

// values holds a line's values by name, and its keywords as themselves.
type values map[string]string

func (f *form) values(words []string) values {
	v := values{}
	for i, t := range f.tokens[:min(len(f.tokens), len(words))] {
		v[t.name], _ = t.read(words[i], f.family)
	}
	return v
}

func (v values) has(name string) bool { return v[name] != "" }

// number is 0 for a value that is not given.
func (v values) number(name string) uint32 {
	n, _ := strconv.ParseUint(v[name], 10, 32)
	return uint32(n)
}

func (v values) optional(name string) *uint32 {
	if !v.has(name) {
		return nil
	}
	return new(v.number(name))
}

func (v values) address(name string) netip.Addr {
	address, _ := netip.ParseAddr(v[name])
	return address
}

func (v values) prefix(name string) netip.Prefix {
	prefix, _ := netip.ParsePrefix(v[name])
	return prefix.Masked()
}
