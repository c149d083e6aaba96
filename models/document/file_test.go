package document

import (
	"bytes"
	"testing"
)

func TestTopLevelExtensionsAreLeftOut(t *testing.T) {
	for source, want := range map[string]string{
		"x-a: &a {b: 1}\nc: *a\nd: {<<: *a, x-e: 2}": `{"c":{"b":1},"d":{"x-e":2,"b":1}}`,
		"x-only: 1":                                       `{}`,
		`{"x-a": {"b": [1, 2]}, "c": 1}`:                  `{"c":1}`,
		`{"x-a": 1 , "x-b": 2 , "c,": ",", "x-d": 3 }`:    `{"c,":","}`,
		`{"a": {"x-b": 1}, "x-c": "é", "d": 2, "x-e": 3}`: `{"a":{"x-b":1},"d":2}`,
		`{"x-a": 1}`:                                      `{}`,
	} {
		if got, err := ToJSON([]byte(source)); string(got) != want {
			t.Errorf("%s gives %s, %v; want %s", source, got, err, want)
		}
	}
}

func TestPositionLeadsBackToTheFile(t *testing.T) {
	for source, want := range map[string][2]int{
		"é: 1\r\nb:\r\n  - {é: here}":                 {3, 9},
		"x-a: &a {b: here}\nc: *a":                    {1, 13},
		"x-a: &a here\nc: *a":                         {2, 4},
		"{\"x-a\": [\n\"é\"],\n \"é\":   \"here\"}\n": {3, 9},
	} {
		file, err := Parse([]byte(source))
		if err != nil {
			t.Fatal(err)
		}
		if line, column := file.Position(bytes.Index(file.JSON, []byte(`"here"`))); [2]int{line, column} != want {
			t.Errorf("%q: line %d, column %d; want %v", source, line, column, want)
		}
	}
}
