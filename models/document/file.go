package document

import (
	"bytes"
	"cmp"
	"slices"
)

// extensionPrefix starts a top-level key that is left out, so that it can hold YAML anchors.
const extensionPrefix = "x-"

// File is a configuration file as JSON, with the way back to its lines and columns.
type File struct {
	// JSON is what ToJSON returns, but need not be compact.
	JSON []byte
	// Repeated holds the first hundred keys that are given twice, for which ToJSON refuses the file.
	Repeated []*Error

	// text is that of a JSON file, whose offsets are those of JSON. A YAML file has marks instead.
	text  []byte
	marks []mark
}

// mark is where the key or value at an offset of the JSON stands in a YAML file.
type mark struct{ offset, line, column int }

// Parse is ToJSON for those who report on a file. It reads on after a repeated key.
func Parse(source []byte) (*File, error) {
	text, isJSON, err := classify(source)
	if err != nil {
		return nil, err
	}
	file := &File{}
	if isJSON {
		file.text = text
		file.JSON, err = checkJSON(text, file)
	} else {
		file.JSON, err = convertYAML(text, file)
	}
	if err != nil {
		return nil, err
	}
	return file, nil
}

// Position returns the line and column of the key or value at an offset of f.JSON. What lies within an
// alias is at its anchor.
func (f *File) Position(offset int) (line, column int) {
	if f.text != nil {
		at := errorAfter(f.text[:offset], "")
		return at.Line, at.Column
	}
	i, found := slices.BinarySearchFunc(f.marks, offset, func(m mark, offset int) int { return cmp.Compare(m.offset, offset) })
	if !found {
		i--
	}
	return f.marks[i].line, f.marks[i].column
}

// repeat notes a repeated key. It returns the fault if there is no file to note it in, or no room.
func (f *File) repeat(fault *Error) error {
	const mostRepeats = 100
	if f == nil {
		return fault
	}
	if len(f.Repeated) == mostRepeats {
		return f.Repeated[0]
	}
	f.Repeated = append(f.Repeated, fault)
	return nil
}

// classify returns a file's text. A file is JSON if it starts as JSON does, whatever its name.
func classify(source []byte) (text []byte, isJSON bool, err error) {
	if len(source) > maxSize {
		return nil, false, errTooLarge
	}
	if text, err = Text(source); err != nil {
		return nil, false, err
	}
	start := bytes.TrimLeft(text, " \t\n")
	if len(start) == 0 {
		return nil, false, errEmpty
	}
	// YAML would take a slip such as a missing value, and would misplace a // comment's error.
	return text, start[0] == '{' || start[0] == '/', nil
}
