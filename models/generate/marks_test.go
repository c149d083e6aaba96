package main

import (
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/openconfig/goyang/pkg/yang"
)

// marksOf reads the marks of a module whose container /top has the given content.
func marksOf(t *testing.T, content, annotations string) (map[string]mark, error) {
	t.Helper()
	source, err := os.ReadFile("../yang/mcastd-marks.yang")
	if err != nil {
		t.Fatal(err)
	}
	extensions := regexp.MustCompile(`(?s)\n  marks:annotate .*`).ReplaceAllLiteralString(string(source), "\n"+annotations+"}")
	parsed := yang.NewModules()
	if err := errors.Join(
		parsed.Parse(extensions, "marks"),
		parsed.Parse(`module mcastd-test { namespace "urn:test"; prefix test; import mcastd-marks { prefix m; }
			extension default-deny-all;
			typedef counter64 { type uint64; } typedef tally { type counter64; } typedef password-text { type string; }
			container top {`+content+`}}`, "test"),
		errors.Join(parsed.Process()...),
	); err != nil {
		t.Fatal(err)
	}
	return readMarks(parsed, nil)
}

func TestMarksDecideAndNamesDoNot(t *testing.T) {
	for content, want := range map[string]mark{
		`leaf x { type string; m:secret; }`:                                       secret,
		`choice c { leaf x { type string; m:secret; } }`:                          secret,
		`leaf x { config false; type uint32; m:timer; }`:                          timer,
		`leaf x { config false; type uint32; m:counter; }`:                        counter,
		`leaf x { config false; type tally; }`:                                    counter,
		`leaf x { config false; type uint32; units seconds; m:plain; }`:           "",
		`leaf x { type uint32; units seconds; }`:                                  "",
		`leaf key-id { type uint32; } leaf password-required { type boolean; }`:   "",
		`leaf up-time { config false; type uint32; m:plain; }`:                    "",
		`list l { config false; key age; leaf age { type uint8; } }`:              "",
		`grouping g { leaf x { type string; m:secret; } } uses g;`:                secret,
		`leaf x { type string; } leaf key-chain { type leafref { path ../x; } } `: "",
	} {
		if marks, err := marksOf(t, content, ""); err != nil || marks["/top/x"] != want || want == "" && len(marks) > 0 {
			t.Errorf("%s: got %v, %v; want %q", content, marks, err, want)
		}
	}
	if marks, err := marksOf(t, `leaf x { type string; }`, `marks:annotate "/top" { marks:leaf "x" { marks:secret; } }`); marks["/top/x"] != secret {
		t.Errorf("an annotation gave %v, %v", marks, err)
	}
}

func TestGenerationFailsOnADoubtfulLeaf(t *testing.T) {
	for content, want := range map[string]string{
		`leaf auth-password { type string; }`:                                   "/top/auth-password: it looks like a secret. Write `marks:secret;`",
		`leaf apiToken { config false; type string; }`:                          "looks like a secret",
		`leaf pin { type uint32; }`:                                             "looks like a secret",
		`leaf-list shared-keys { type union { type uint8; type binary; } }`:     "looks like a secret",
		`leaf x { type password-text; }`:                                        "looks like a secret",
		`container authentication { choice c { leaf value { type string; } } }`: "looks like a secret",
		`container c { test:default-deny-all; leaf x { type string; } }`:        "looks like a secret",
		`leaf x { config false; type uint32; units milliseconds; }`:             "looks like a timer",
		`leaf age { config false; type uint32; }`:                               "looks like a timer",
		`container statistics { config false; leaf x { type uint32; } }`:        "looks like a counter",
		`leaf packet-rate { config false; type uint32; }`:                       "looks like a counter",
		`container c { m:secret; leaf x { type string; } }`:                     "only a leaf takes a mark",
		`leaf x { type string; m:secrte; }`:                                     "is not a mark",
		`leaf x { type string; marks:secret; }`:                                 "needs an import",
		`leaf x { type string; m:secret; m:plain; }`:                            "more than one mark",
		`list l { key x; leaf x { type string; m:secret; } }`:                   "a secret must be",
		`leaf x { config false; type string; m:secret; }`:                       "a secret must be",
		`leaf x { type uint8; m:timer; }`:                                       "a timer must be state",
	} {
		if _, err := marksOf(t, content, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", content, err, want)
		}
	}
	if _, err := marksOf(t, "", `marks:annotate "/top" { marks:leaf "gone" { marks:secret; } }`); err == nil || !strings.Contains(err.Error(), "no such leaf") {
		t.Errorf("an annotation of nothing gave %v", err)
	}
}
