package main

import (
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"

	"github.com/openconfig/goyang/pkg/yang"
)

var (
	schemaLiteral = regexp.MustCompile(`(?s)ySchema = \[\]byte\{(.*?)\}`)
	notHexDigits  = regexp.MustCompile(`0x|[\s,]`)
)

// rewriteSchema adds the marks to the schema that ygot embeds, and drops goyang's record of the augments that
// it has merged. Nothing reads that record, it is most of the size, and its order differs from run to run.
func rewriteSchema(source []byte, marks map[string]mark) ([]byte, error) {
	at := schemaLiteral.FindSubmatchIndex(source)
	if at == nil {
		return nil, errors.New("ygot wrote no schema")
	}
	unzipped, err := gzip.NewReader(hex.NewDecoder(bytes.NewReader(notHexDigits.ReplaceAll(source[at[2]:at[3]], nil))))
	if err != nil {
		return nil, err
	}
	var root entry
	if err := json.NewDecoder(unzipped).Decode(&root); err != nil {
		return nil, err
	}
	unplaced := maps.Clone(marks)
	if err := root.rewrite("", unplaced); err != nil {
		return nil, err
	}
	if len(unplaced) > 0 {
		return nil, fmt.Errorf("ygot's schema lacks these marked leaves: %v", unplaced)
	}
	var zipped bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	if err := errors.Join(json.NewEncoder(zipper).Encode(root), zipper.Close()); err != nil {
		return nil, err
	}
	return slices.Concat(source[:at[2]], byteLiterals(zipped.Bytes()), source[at[3]:]), nil
}

// entry is a yang.Entry whose fields pass through untouched.
type entry map[string]json.RawMessage

// rewrite deletes each mark that it places.
func (e entry) rewrite(path string, marks map[string]mark) (err error) {
	delete(e, "Augmented")
	if e["Dir"] == nil {
		if mark, marked := marks[path]; marked {
			e["Annotation"] = fmt.Appendf(nil, `{"mark": %q}`, mark)
			delete(marks, path)
		}
		return nil
	}
	var children map[string]entry
	if err := json.Unmarshal(e["Dir"], &children); err != nil {
		return err
	}
	for name, child := range children {
		var kind yang.EntryKind
		if err := json.Unmarshal(child["Kind"], &kind); err != nil {
			return err
		}
		below := path
		if kind != yang.ChoiceEntry && kind != yang.CaseEntry {
			below += "/" + name
		}
		if err := child.rewrite(below, marks); err != nil {
			return err
		}
	}
	e["Dir"], err = json.Marshal(children)
	return err
}

func byteLiterals(data []byte) []byte {
	text := []byte("\n")
	for line := range slices.Chunk(data, 16) {
		for _, b := range line {
			text = fmt.Appendf(text, "0x%02x,", b)
		}
		text = append(text, '\n')
	}
	return text
}
