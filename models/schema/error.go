package schema

import (
	"fmt"
	"strconv"

	"mcastd/internal/brief"
)

// Fault sorts errors by what the client got wrong.
type Fault uint8

const (
	// Invalid is a malformed path or a value that breaks a rule.
	Invalid Fault = iota
	// NoSuchNode is a well-formed path that names nothing that mcastd implements.
	NoSuchNode
	// NoSuchEncoding is a value in an encoding that mcastd does not read.
	NoSuchEncoding
)

// Error says why a node of a request or a configuration is refused.
type Error struct {
	// Path names the node as an operator would type it, such as /interfaces/interface[name=eth0].
	Path string
	// Reason gives the value and the rule that it breaks, in an operator's words.
	Reason string
	Fault  Fault
}

// Error cuts long keys and values short.
func (e *Error) Error() string { return brief.Message(e.Path) + ": " + brief.Message(e.Reason) }

// Errorf returns an Error for the node at the path.
func Errorf(path, format string, args ...any) error {
	return &Error{Path: path, Reason: fmt.Sprintf(format, args...)}
}

// quote makes a client's text safe and short enough for a message.
func quote(text string) string {
	const longest = 80
	if len(text) > longest {
		return strconv.Quote(text[:longest]) + "..."
	}
	return strconv.Quote(text)
}
