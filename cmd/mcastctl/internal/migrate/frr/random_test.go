package frr

import (
	"errors"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"mcastd/cmd/mcastctl/internal/migrate"
	"mcastd/kernel"
)

// oddWords are values at the edges of what a token takes.
var oddWords = map[kernel.Family]map[tokenKind]string{
	kernel.IPv4: {
		anAddress: "10.0.0.1 10.0.0.2 10.0.0.3 0.0.0.0 0.0.1.5 127.0.0.1 169.254.0.1 239.1.1.1 240.0.0.1 255.255.255.255",
		aGroup:    "239.1.1.1 232.1.1.1 224.0.0.0 224.0.0.5 224.0.1.1",
		aPrefix:   "0.0.0.0/0 224.0.0.0/3 224.0.0.0/4 224.0.0.0/24 232.0.0.0/8 239.1.1.1/16 239.1.1.1/32 10.0.0.1/24",
	},
	kernel.IPv6: {
		anAddress: "2001:db8::1 fd00::1 :: ::1 ::2 fe80::1 fec0::1 ff05::1",
		aGroup:    "ff05::1 ff3e::1 ff32::1 ff02::1 ff01::1 ff00::1 ff0f::1 ff7e:140:2001:db8::1",
		aPrefix:   "::/0 fe00::/7 ff00::/8 ff00::/14 ff02::/16 ff3e::/32 ff05::1/128 2001:db8::1/64",
	},
}

func randomLine(random *rand.Rand, f *form) string {
	var words []string
	for _, t := range f.tokens {
		choices := strings.Fields(oddWords[f.family][t.kind])
		switch t.kind {
		case keyword:
			choices = []string{t.name}
		case number:
			for _, n := range []uint64{t.low, t.high, min(t.low+random.Uint64N(300), t.high)} {
				choices = append(choices, strconv.FormatUint(n, 10))
			}
		case anyWord, rest:
			choices = []string{"x", "x", "x", "lo", "null", `é"\`, "<redacted>", strings.Repeat("y", 90)}
		default:
		}
		words = append(words, choices[random.IntN(len(choices))])
	}
	return strings.Join(words, " ")
}

// A fuzzer seldom spells a long command, so this one takes its lines from the grammar.
func TestRandomCommandsGiveAValidResult(t *testing.T) {
	byCommand := map[blockKind][][]*form{}
	for kind, forms := range grammar() {
		for i, f := range forms {
			if i == 0 || f.command != forms[i-1].command {
				byCommand[kind] = append(byCommand[kind], nil)
			}
			last := &byCommand[kind][len(byCommand[kind])-1]
			*last = append(*last, f)
		}
	}
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		var text strings.Builder
		for _, part := range []struct {
			opener string
			kind   blockKind
		}{{"interface x", interfaceBlock}, {"route-map x permit 1", routeMapBlock}, {"bfd\nprofile x", profileBlock}, {"end", vrfBlock}, {"end", topBlock}} {
			text.WriteString(part.opener + "\n")
			for range random.IntN(40) {
				forms := byCommand[part.kind][random.IntN(len(byCommand[part.kind]))]
				if random.IntN(10) == 0 {
					text.WriteString("no ")
				}
				text.WriteString(randomLine(random, forms[random.IntN(len(forms))]) + "\n")
			}
		}
		result, err := Convert(files(text.String()))
		if err == nil {
			_, _, err = result.Config.Render()
		}
		if err != nil && !errors.Is(err, migrate.ErrNothing) {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
}
