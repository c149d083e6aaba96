// Package migrate holds what the converters of other daemons' files share: numbered lines, remarks on
// them, and the configuration that results.
package migrate

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mcastd/models/document"
)

// The limits of the input. docs/mcastctl.md states them.
const (
	// MaxBytes bounds all files together.
	MaxBytes = 16 << 20
	// MaxLines bounds all files together, without their empty lines.
	MaxLines = 250_000
	// MaxLineBytes bounds one line.
	MaxLineBytes = 4096
)

// ErrNothing is for files with no line about multicast. They are more often the wrong files than a
// wish for an empty configuration.
var ErrNothing = errors.New("nothing to convert: no line is about multicast")

// File is one input, in any encoding of Unicode.
type File struct {
	Name    string
	Content []byte
}

// Line is a line that is not empty.
type Line struct {
	File   string
	Number int
	// Text is what a remark quotes.
	Text string
	// First marks the first such line of a file.
	First bool
	order int
}

// Lines returns the lines of all files in order.
func Lines(files []File) ([]Line, error) {
	var lines []Line
	size := 0
	for _, file := range files {
		if size += len(file.Content); size > MaxBytes {
			return nil, fmt.Errorf("%s: the input is larger than %d MiB", file.Name, MaxBytes>>20)
		}
		text, err := document.Text(file.Content)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", file.Name, err)
		}
		number, start := 0, len(lines)
		for line := range strings.SplitSeq(string(text), "\n") {
			number++
			line = invisible.Replace(line)
			switch {
			case len(line) > MaxLineBytes:
				return nil, fmt.Errorf("%s:%d: the line is longer than %d bytes", file.Name, number, MaxLineBytes)
			case strings.TrimSpace(line) == "":
			case len(lines) == MaxLines:
				return nil, fmt.Errorf("%s:%d: the input has more than %d lines", file.Name, number, MaxLines)
			default:
				lines = append(lines, Line{File: file.Name, Number: number, Text: line, First: len(lines) == start, order: len(lines)})
			}
		}
	}
	return lines, nil
}

// invisible removes the byte-order marks of files that were joined, and the zero-width spaces of web
// pages. Either would hide a line's keyword.
var invisible = strings.NewReplacer("\uFEFF", "", "\u200B", "")

// Remark says that a line was left out, or does not mean quite the same in the result.
type Remark struct {
	Line   Line
	Reason string
}

func (r Remark) String() string {
	return fmt.Sprintf("%s:%d: %s: %s", r.Line.File, r.Line.Number, strings.Join(strings.Fields(r.Line.Text), " "), r.Reason)
}

// Result is a configuration, and the remarks on its input.
type Result struct {
	Config  Config
	remarks map[Remark]bool
}

// Remarkf adds a remark, unless the line has it already.
func (r *Result) Remarkf(line Line, format string, arguments ...any) {
	if r.remarks == nil {
		r.remarks = map[Remark]bool{}
	}
	r.remarks[Remark{line, fmt.Sprintf(format, arguments...)}] = true
}

// Remarks returns the remarks in the order of the input.
func (r *Result) Remarks() []Remark {
	var remarks []Remark
	for remark := range r.remarks {
		remarks = append(remarks, remark)
	}
	slices.SortFunc(remarks, func(a, b Remark) int {
		return cmp.Or(cmp.Compare(a.Line.order, b.Line.order), cmp.Compare(a.Reason, b.Reason))
	})
	return remarks
}
