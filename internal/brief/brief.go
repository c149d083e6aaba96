// Package brief keeps a client's long names and values from filling errors and logs.
package brief

import (
	"log/slog"
	"strings"
	"unicode/utf8"
)

const (
	// longestPart is more than any name or value that a person types.
	longestPart = 256
	// keptOfPart is enough to recognise a long one by.
	keptOfPart = 64
	// longestMessage leaves room for several paths.
	longestMessage = 2048
	ellipsis       = "..."
)

// Message cuts each long string, key and word of a message short. If it is still long, its middle goes.
func Message(text string) string {
	if len(text) <= longestPart {
		return text
	}
	var short strings.Builder
	closers := map[byte]byte{'"': '"', '[': ']'}
	for text != "" {
		length := 0
		if closer, opens := closers[text[0]]; opens {
			if length = enclosedLength(text, closer); length == 0 {
				delete(closers, text[0]) // To search again at each later one would take quadratic time.
			}
		}
		if length == 0 {
			length = wordLength(text)
		}
		short.WriteString(shorten(text[:length]))
		text = text[length:]
	}
	return withoutMiddle(short.String(), longestMessage)
}

// enclosedLength returns that of the quoted string or the key with which a text starts, or 0 if it has no end.
func enclosedLength(text string, closer byte) int {
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case closer:
			return i + 1
		}
	}
	return 0
}

// wordLength returns at least 1.
func wordLength(text string) int {
	if length := strings.IndexAny(text, " \n/\"["); length >= 0 {
		return max(length, 1)
	}
	return len(text)
}

func shorten(part string) string {
	if len(part) <= longestPart {
		return part
	}
	// A backslash at the end would escape what follows.
	start := strings.TrimRight(head(part, keptOfPart), `\`) + ellipsis
	switch part[0] {
	case '"':
		return start + `"`
	case '[':
		return start + "]"
	}
	return start
}

func withoutMiddle(text string, most int) string {
	if len(text) <= most {
		return text
	}
	half := (most - len(ellipsis)) / 2
	return head(text, half) + ellipsis + strings.ToValidUTF8(text[len(text)-half:], "")
}

// head returns at most so many bytes of a longer text, and whole characters only.
func head(text string, length int) string {
	for length > 0 && !utf8.RuneStart(text[length]) {
		length--
	}
	return text[:length]
}

// Attr is a slog.HandlerOptions.ReplaceAttr that applies Message to strings and errors, but not to a stack trace.
func Attr(_ []string, attr slog.Attr) slog.Attr {
	switch attr.Value.Kind() {
	case slog.KindString:
		if attr.Key != "stack" {
			attr.Value = slog.StringValue(Message(attr.Value.String()))
		}
	case slog.KindAny:
		if err, ok := attr.Value.Any().(error); ok {
			attr.Value = slog.StringValue(Message(err.Error()))
		}
	default:
	}
	return attr
}
