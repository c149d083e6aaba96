package frr

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"mcastd/cmd/mcastctl/internal/migrate"
	"mcastd/kernel"
)

type blockKind int

const (
	topBlock blockKind = iota + 1
	vrfBlock
	routerBlock
	interfaceBlock
	routeMapBlock
	bfdBlock
	profileBlock
	bfdPeerBlock
	// otherBlock is another daemon's.
	otherBlock
)

// block is where a line stands.
type block struct {
	kind blockKind
	name string
	// vrf is empty for the default VRF.
	vrf string
	// sequence is that of a route map's entry.
	sequence string
	// family is that of router pim or router pim6.
	family kernel.Family
}

// parent is the block that exit leads to, and which FRR tries for a line that this one does not take.
func (b block) parent() block {
	if b.kind == profileBlock || b.kind == bfdPeerBlock {
		return block{kind: bfdBlock}
	}
	return block{kind: topBlock}
}

// reader follows the blocks of a file as vtysh does, and stores the lines that it knows.
type reader struct {
	result *migrate.Result
	store  *store
	block  block
	// indented is set once a line of the block has been.
	indented bool
	vrfs     map[string]bool
	// multicast is set once a line has been about it.
	multicast bool
}

// prompt matches that of vtysh or of a shell, before a pasted line.
var prompt = regexp.MustCompile(`^\s*\w[\w.@:~/-]*(\([\w-]+\))?[#>$]`)

func isComment(word string) bool { return word[0] == '!' || word[0] == '#' }

func isAddress(word string) bool {
	_, err := netip.ParseAddr(word)
	return err == nil
}

func (r *reader) read(line migrate.Line) {
	if line.First {
		r.enter(block{kind: topBlock})
	}
	text := line.Text[len(prompt.FindString(line.Text)):]
	words := strings.Fields(text)
	if len(words) == 0 || isComment(words[0]) {
		return
	}
	line.Text = quotable(words)
	if r.leaves(words) {
		return
	}
	// Older releases have "ip pim join-prune-interval" only at the top, and newer ones in an interface too.
	indented := strings.IndexFunc(text, unicode.IsSpace) == 0
	topFirst := r.block.kind == interfaceBlock && r.indented && !indented
	r.indented = r.indented || indented
	no := strings.EqualFold(words[0], "no") && len(words) > 1
	if no {
		words = words[1:]
	}
	if at := slices.IndexFunc(words, isComment); at > 0 {
		// A key may start as a comment does.
		if abbreviates(words[at-1], "password") && len(words[at-1]) > 1 && slices.ContainsFunc(words[:at], isAddress) {
			at++
		}
		words = words[:at]
	}
	m := r.find(words, no, topFirst)
	switch {
	case m.quality != noFit:
		r.take(line, m, no)
	case r.aboutMulticast(words):
		r.multicast = true
		r.result.Remarkf(line, "left out: FRR 8 to 10 have no such command in this place, or a value is wrong")
	}
}

// quotable returns a line for a remark, without its key.
func quotable(words []string) string {
	at := slices.IndexFunc(words, func(word string) bool {
		return abbreviates(word, "password") && len(word) > 1 || strings.HasPrefix(strings.ToLower(word), "passw") || word == "key"
	})
	if at >= 0 && at+1 < len(words) {
		return strings.Join(words[:at+1], " ") + " ..."
	}
	return strings.Join(words, " ")
}

func (r *reader) enter(b block) {
	if b != r.block {
		r.block, r.indented = b, false
	}
}

// leaves handles the lines that end a block.
func (r *reader) leaves(words []string) bool {
	if len(words) > 1 && !isComment(words[1]) {
		return false
	}
	switch word := strings.ToLower(words[0]); {
	case word == "end" || len(word) > len("exit-") && abbreviates(word, "exit-vrf"):
		r.enter(block{kind: topBlock})
	case len(word) > 1 && abbreviates(word, "exit") || abbreviates(word, "quit"):
		r.enter(r.block.parent())
	default:
		return false
	}
	return true
}

// match is the forms that some words fit, and the block that has them.
type match struct {
	forms   []*form
	quality fit
	block   block
	words   []string
}

func (r *reader) find(words []string, no, topFirst bool) match {
	blocks := []block{r.block}
	for b := r.block; b.kind != topBlock; {
		b = b.parent()
		blocks = append(blocks, b)
	}
	if topFirst {
		slices.Reverse(blocks)
	}
	var best match
	for _, b := range blocks {
		forms := grammar()[b.kind]
		if b.kind == routerBlock {
			forms = slices.DeleteFunc(slices.Clone(forms), func(f *form) bool { return f.family != b.family })
		}
		if forms, quality := bestForms(forms, words, no); quality > best.quality {
			best = match{forms, quality, b, words}
		}
	}
	return best
}

func (r *reader) take(line migrate.Line, m match, no bool) {
	r.enter(m.block)
	removes := no && (!m.forms[0].command.keepsNo || m.quality != wholeFit)
	if !removes {
		m.forms = m.forms[:1]
	}
	for _, f := range m.forms {
		s := newStatement(line, f, m, no)
		opened := block{kind: f.command.opens, name: s.values["NAME"], sequence: s.values["SEQ"], vrf: s.values["VRF"]}
		if opened.vrf == "default" {
			opened.vrf = ""
		}
		if opened.kind == routerBlock {
			opened.family = f.family
		}
		switch {
		case removes:
			r.store.remove(s, m.quality == wholeFit)
			r.store.removeBlock(opened)
		case opened.kind != 0:
			r.vrfs[opened.vrf] = true
			r.enter(opened)
			r.store.add(s)
		default:
			r.multicast = r.multicast || !f.command.shared
			r.store.add(s)
		}
	}
}

var (
	// protocolWords follow ip or ipv6.
	protocolWords = []string{"pim", "pim6", "igmp", "mld", "msdp", "mroute", "multicast", "ssmpingd"}
	// foreignWords start the lines that are never multicast settings, whatever follows.
	foreignWords = []string{
		"debug", "log", "show", "do", "clear", "description", "hostname", "domainname", "password", "enable", "service", "frr",
		"banner", "username", "agentx", "configure", "write", "terminal", "bgp", "zebra", "mpls", "router-id", "mac", "fpm",
		"allow-external-route-update", "affinity-map", "rpki", "neighbor", "set", "vtysh", "sudo",
	}
)

// aboutMulticast judges a line that fits no command.
func (r *reader) aboutMulticast(words []string) bool {
	first := strings.ToLower(words[0])
	starts := func(word string, least int) func(string) bool {
		return func(keyword string) bool { return word == keyword || len(word) >= least && abbreviates(word, keyword) }
	}
	switch {
	case slices.ContainsFunc(grammar()[routerBlock], func(f *form) bool { return f.tokens[0].name == first }):
		return true
	case slices.ContainsFunc(foreignWords, starts(first, 2)):
		return false
	case first == "router" || abbreviates(first, "ipv6"):
		return len(words) > 1 && slices.ContainsFunc(protocolWords, func(keyword string) bool {
			return abbreviates(words[1], keyword) || abbreviates(keyword, words[1])
		})
	case r.block.kind == routerBlock:
		return true
	case first == "multicast":
		return false // It is zebra's, and sets a flag of the link.
	}
	// What stands before the command may be a line number, or what is left of a pager's prompt.
	return slices.ContainsFunc(words, func(word string) bool {
		word = strings.ToLower(word)
		return word != "multicast" && slices.Contains(protocolWords, word) || first == "match" && strings.HasPrefix(word, "multicast-")
	})
}
