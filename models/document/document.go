// Package document turns a configuration file, as people and their editors save it, into plain JSON.
// It knows nothing of the models.
package document

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf8"
)

const (
	// maxSize bounds a file, and what its YAML aliases expand to. It is the size of a gNMI request.
	maxSize = 32 << 20
	// maxDepth bounds the nesting of objects and lists.
	maxDepth = 64
)

var (
	errTooLarge = fmt.Errorf("the file is larger than %d MiB", maxSize>>20)
	// An empty file is more often a failed copy than a wish to remove the whole configuration.
	errEmpty = errors.New("the file is empty: write {} for a configuration with nothing in it")
)

// Error is a fault at a place in a file. Lines and columns count from 1, and columns count characters.
type Error struct {
	Line, Column int
	Reason       string
}

func (e *Error) Error() string {
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.Reason)
}

// errorAfter returns an Error for the character that follows the given start of a text.
func errorAfter(before []byte, format string, args ...any) *Error {
	lineStart := bytes.LastIndexByte(before, '\n') + 1
	return &Error{
		Line:   bytes.Count(before, []byte("\n")) + 1,
		Column: utf8.RuneCount(before[lineStart:]) + 1,
		Reason: fmt.Sprintf(format, args...),
	}
}

// Reasons that JSON and YAML share.
const (
	reasonRepeated  = "the key %.80q is repeated: it is also on line %d"
	reasonTooDeep   = "nested more than %d deep"
	reasonNotObject = "a configuration must be a JSON object or a YAML mapping"
)

// ReadFile returns the bytes of a file. It refuses one that is too large without reading to its end.
func ReadFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	source, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	if len(source) > maxSize {
		source, err = nil, fmt.Errorf("%s: %w", path, errTooLarge)
	}
	return source, errors.Join(err, file.Close())
}

// ToJSON returns the object in a JSON or YAML file as compact JSON in UTF-8, in the file's order.
// A file is JSON if it starts as JSON does, whatever its name. Top-level keys that start with x- are left out.
func ToJSON(source []byte) ([]byte, error) {
	text, isJSON, err := classify(source)
	switch {
	case err != nil:
		return nil, err
	case isJSON:
		return compactJSON(text)
	default:
		return convertYAML(text, nil)
	}
}
