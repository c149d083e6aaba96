package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"mcastd/cmd/mcastctl/internal/ui"
	"mcastd/internal/warnings"
	"mcastd/models/document"
	"mcastd/models/schema"
)

// mostFindings bounds the errors, and the warnings, that are shown for one file.
const mostFindings = 100

// finding is an error or a warning. It has no line if it is about the whole file, or about nothing in it.
type finding struct {
	Line    int    `json:"line,omitempty"`
	Column  int    `json:"column,omitempty"`
	Path    string `json:"path,omitempty"`
	Message string `json:"message"`
}

func (f finding) position() string {
	return ui.When(f.Line > 0, fmt.Sprintf("line %d, column %d: ", f.Line, f.Column))
}

// text is the finding as the daemon words it, which cuts long values short.
func (f finding) text() string {
	if f.Path == "" {
		return f.Message
	}
	return (&schema.Error{Path: f.Path, Reason: f.Message}).Error()
}

func findingOf(err error) finding {
	if fault, ok := errors.AsType[*document.Error](err); ok {
		return finding{Line: fault.Line, Column: fault.Column, Message: fault.Reason}
	}
	return finding{Message: err.Error()}
}

// arranged puts findings in the order of the file, and cuts a long list short.
func arranged(findings []finding) []finding {
	more := len(findings) > mostFindings
	slices.SortStableFunc(findings, func(a, b finding) int { return cmp.Or(a.Line-b.Line, a.Column-b.Column) })
	if more {
		return append(findings[:mostFindings], finding{Message: fmt.Sprintf("there are more than these %d", mostFindings)})
	}
	return findings
}

// refusal is the error that lists a file's findings, one to a line, or nil if there are none.
func refusal(path string, findings []finding) error {
	var lines []error
	for _, f := range findings {
		lines = append(lines, inFile(path, errors.New(f.position()+f.text())))
	}
	return errors.Join(lines...)
}

// warn prints the warnings. Its error is that of --strict.
func warn(console *ui.Console, path string, findings []finding, strict bool) error {
	for _, f := range findings {
		console.Notef("%v", inFile(path, errors.New(f.position()+"warning: "+f.text())))
	}
	if strict && len(findings) > 0 {
		return inFile(path, errStrict)
	}
	return nil
}

var errStrict = errors.New("it has warnings, which --strict refuses")

// review is a file that is being checked.
type review struct {
	file *document.File
	// inspection is costly, and needed only if there is something to report.
	inspection func() *schema.Inspection
}

func openReview(ctx context.Context, path string) (*review, error) {
	source, err := readSource(ctx, path)
	if err != nil {
		return nil, err
	}
	file, err := document.Parse(source)
	if err != nil {
		return nil, err
	}
	return &review{file, sync.OnceValue(func() *schema.Inspection { return schema.Inspect(file.JSON, mostFindings+1) })}, nil
}

// at returns a finding at the place of the subject, which starts with a path.
func (r *review) at(subject, path, message string) finding {
	f := finding{Path: path, Message: message}
	if offset, found := r.inspection().Locate(subject); found != "" {
		f.Line, f.Column = r.file.Position(offset)
	}
	return f
}

func (r *review) has(path string) bool {
	_, found := r.inspection().Locate(path)
	return found == path
}

// misread returns the errors in the file's names, shapes and values, and the gaps that they leave.
func (r *review) misread() (findings []finding, lost gaps) {
	for _, fault := range r.file.Repeated {
		findings = append(findings, findingOf(fault))
	}
	repeats := slices.Clone(findings)
	for _, problem := range r.inspection().Problems {
		f := finding{Path: problem.Path, Message: problem.Reason}
		f.Line, f.Column = r.file.Position(problem.Offset)
		if !slices.ContainsFunc(repeats, func(other finding) bool { return other.Line == f.Line && other.Column == f.Column }) {
			findings = append(findings, f)
		}
		lost.add(problem.Lost)
	}
	return findings, lost
}

// check returns the configuration that the file makes, and every error in that. The file is merged
// into base unless that is nil. For stored, see mistakes.
func (r *review) check(base, stored *schema.Data) (*schema.Data, []finding) {
	var findings []finding
	var lost gaps
	tree, err := schema.DecodeTree(r.file.JSON)
	if err != nil || len(r.file.Repeated) > 0 {
		tree = r.inspection().Tree
		// What a repeated key holds is lost without a trace, so the rules could only mislead.
		if findings, lost = r.misread(); len(findings) > mostFindings || len(r.file.Repeated) > 0 {
			return tree, arranged(findings)
		}
	}
	if base != nil {
		tree = base.Merge(tree)
	}
	for _, m := range mistakes(tree, stored, lost) {
		findings = append(findings, r.at(m.subject, m.Path, m.Reason))
	}
	return tree, arranged(findings)
}

func (r *review) located(found []warnings.Warning) (findings []finding) {
	for _, w := range found[:min(len(found), mostFindings+1)] {
		findings = append(findings, r.at(w.Path, w.Path, w.Reason))
	}
	return arranged(findings)
}

// withDaemons adds the daemon's refusal to what was found here, unless it is the same.
func (r *review) withDaemons(findings []finding, message string) []finding {
	if slices.ContainsFunc(findings, func(f finding) bool { return f.text() == message }) {
		return findings
	}
	return append(findings, r.at(message, "", message))
}

// withoutLimits drops the errors that come from the default limits, which a daemon may have raised.
func withoutLimits(findings []finding) []finding {
	return slices.DeleteFunc(findings, func(f finding) bool { return strings.Contains(f.Message, " --max-") })
}
