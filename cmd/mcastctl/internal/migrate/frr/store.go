package frr

import (
	"slices"
	"strings"

	"mcastd/cmd/mcastctl/internal/migrate"
	"mcastd/kernel"
)

// ownLine is the key of a command whose lines differ in their text.
const ownLine = "LINE"

// statement is a line that fits a command.
type statement struct {
	line    migrate.Line
	command *command
	family  kernel.Family
	block   block
	values  values
	no      bool
	// gone marks one that a later line has replaced or removed.
	gone bool
}

func newStatement(line migrate.Line, f *form, m match, no bool) *statement {
	s := &statement{line: line, command: f.command, family: f.family, block: m.block, values: f.values(m.words), no: no}
	switch s.block.kind {
	case topBlock, vrfBlock, routerBlock:
		// These three are ways to write the same settings.
		s.block = block{kind: topBlock, vrf: s.block.vrf}
	default:
	}
	if f.command.key == ownLine {
		var words []string
		for i, word := range m.words {
			if i < len(f.tokens) && f.tokens[i].kind == keyword {
				word = f.tokens[i].name
			}
			words = append(words, word)
		}
		s.values[ownLine] = strings.Join(words, " ")
	}
	if s.values.has("rp") && m.quality == wholeFit && strings.Contains(f.command.key, "RANGE") && !s.values.has("RANGE") {
		s.values["RANGE"] = migrate.AllGroups(f.family).String()
	}
	return s
}

// kin is what the statements share that one line with "no" could remove.
type kin struct {
	block   block
	command *command
	family  kernel.Family
}

type identity struct {
	kin
	key string
}

func (s *statement) kin() kin { return kin{s.block, s.command, s.family} }

func (s *statement) identity() identity {
	names := strings.Fields(s.command.key)
	if s.values.has("SEQ") {
		names = []string{"NAME", "SEQ"}
	}
	for i, name := range names {
		names[i] = s.values[name]
	}
	return identity{s.kin(), strings.Join(names, " ")}
}

// store is the running configuration: the lines in order, less those that later ones undid.
type store struct {
	all     []*statement
	byKin   map[kin][]*statement
	current map[identity]*statement
	budget  *budget
}

func newStore(budget *budget) *store {
	return &store{byKin: map[kin][]*statement{}, current: map[identity]*statement{}, budget: budget}
}

func (st *store) add(s *statement) {
	if earlier := st.current[s.identity()]; earlier != nil && !earlier.gone && !s.command.adds {
		if !s.values.has("SEQ") && s.command.shared && s.command.key != "" && s.block.kind == topBlock {
			return // FRR ignores a repeated entry of a list, so the first keeps its place.
		}
		earlier.gone = true
	}
	st.current[s.identity()], st.all = s, append(st.all, s)
	st.byKin[s.kin()] = append(st.byKin[s.kin()], s)
}

// remove undoes the statements that a line with "no" names. A line that is not whole names all that
// start as it does.
func (st *store) remove(no *statement, whole bool) {
	names, candidates := strings.Fields(no.command.key), st.byKin[no.kin()]
	if !st.budget.spend(len(candidates) * lookupSteps) {
		return
	}
	st.byKin[no.kin()] = slices.DeleteFunc(candidates, func(s *statement) bool {
		s.gone = s.gone || !slices.ContainsFunc(names, func(name string) bool {
			want := no.values[name]
			if name == ownLine {
				return !strings.HasPrefix(s.values[name]+" ", want+" ")
			}
			return s.values[name] != want && (want != "" || whole && name != "SEQ")
		})
		return s.gone
	})
}

// removeBlock undoes what stands in a block, or in all entries of a route map if it names none.
func (st *store) removeBlock(b block) {
	if b.kind == 0 || b.kind == otherBlock || !st.budget.spend(len(st.all)) {
		return
	}
	for _, s := range st.all {
		switch b.kind {
		case routerBlock, vrfBlock:
			inBlock := s.block.kind == topBlock && s.block.vrf == b.vrf && !s.command.shared
			s.gone = s.gone || inBlock && (b.kind == vrfBlock && b.vrf != "" || b.kind == routerBlock && s.family == b.family)
		default:
			s.gone = s.gone || s.block.kind == b.kind && s.block.name == b.name && (b.sequence == "" || s.block.sequence == b.sequence)
		}
	}
}
