package document

import (
	"bytes"
	"encoding/json"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

func compactJSON(text []byte) ([]byte, error) {
	text, err := checkJSON(text, nil)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = json.Compact(&out, text)
	return out.Bytes(), err
}

// checkJSON returns the text without its x- keys. The file may be nil.
func checkJSON(text []byte, file *File) ([]byte, error) {
	// Compact would find the same faults, but does not say where.
	var syntax *json.SyntaxError
	if err := json.Unmarshal(text, new(json.RawMessage)); errors.As(err, &syntax) {
		return nil, explainSyntax(text, syntax)
	}
	if err := checkMembers(text, file); err != nil {
		return nil, err
	}
	if !bytes.Contains(text, []byte(`"`+extensionPrefix)) {
		return text, nil
	}
	return blankExtensions(text)
}

// blankExtensions puts spaces in place of the x- members of a valid object, so that no offset moves.
func blankExtensions(text []byte) ([]byte, error) {
	out, decoder := bytes.Clone(text), json.NewDecoder(bytes.NewReader(text))
	if _, err := decoder.Token(); err != nil {
		return nil, err
	}
	for kept := false; decoder.More(); {
		start := decoder.InputOffset() // The member's comma comes after this, unless it is the first.
		key, err := decoder.Token()
		if err == nil {
			err = decoder.Decode(new(json.RawMessage))
		}
		if err != nil {
			return nil, err
		}
		member := out[start:decoder.InputOffset()]
		if name, _ := key.(string); strings.HasPrefix(name, extensionPrefix) {
			copy(member, bytes.Repeat([]byte(" "), len(member)))
			continue
		}
		if comma := bytes.IndexAny(member, `,"`); !kept && member[comma] == ',' {
			member[comma] = ' '
		}
		kept = true
	}
	return out, nil
}

// syntaxContext matches the end of the library's errors, where that tells nothing of the text.
var syntaxContext = regexp.MustCompile(`( looking for| after (object|array|top-level)| in string)[a-z: -]*$`)

// explainSyntax names no character that could be part of a secret.
func explainSyntax(text []byte, syntax *json.SyntaxError) error {
	// The library ends a text with a space of its own, and blames that for a word that was cut short.
	cutShort := strings.HasPrefix(syntax.Error(), "invalid character ' '") && text[syntax.Offset-1] != ' '
	if cutShort || !strings.HasPrefix(syntax.Error(), "invalid character") {
		return errorAfter(bytes.TrimRight(text, " \t\n"), "the file ends before the JSON does")
	}
	before := text[:syntax.Offset-1]
	found, _ := utf8.DecodeRune(text[len(before):])
	switch {
	case strings.HasSuffix(syntax.Error(), "exceeded max depth"):
		return errorAfter(before, reasonTooDeep, maxDepth)
	case strings.Contains(syntax.Error(), " in string"):
		return errorAfter(before, "invalid character%s", syntaxContext.FindString(syntax.Error()))
	case found == '/' || found == '#':
		return errorAfter(before, "JSON has no comments; YAML has")
	case (found == '}' || found == ']') && bytes.HasSuffix(bytes.TrimRight(before, " \t\n"), []byte(",")):
		return errorAfter(before, "JSON allows no comma before %q", found)
	case found >= utf8.RuneSelf && unicode.In(found, unicode.Quotation_Mark, unicode.White_Space, unicode.Cf):
		// A word processor has put it there, and it is hard to see.
		return errorAfter(before, "invalid character %#U", found)
	default:
		return errorAfter(before, "invalid character%s", syntaxContext.FindString(syntax.Error()))
	}
}

// checkMembers finds repeated keys, deep nesting and escapes that name no character in valid JSON.
func checkMembers(text []byte, file *File) error {
	// For each open object or list, the offsets of its keys so far.
	var open []map[string]int
	var stringStart, stringEnd int
	for at := 0; at < len(text); at++ {
		switch text[at] {
		case '{', '[':
			if open = append(open, map[string]int{}); len(open) > maxDepth {
				return errorAfter(text[:at], reasonTooDeep, maxDepth)
			}
		case '}', ']':
			open = open[:len(open)-1]
		case '"':
			end, err := endOfString(text, at)
			if err != nil {
				return err
			}
			stringStart, stringEnd, at = at, end, end-1
		case ':':
			var key string
			if err := json.Unmarshal(text[stringStart:stringEnd], &key); err != nil {
				return err
			}
			keys := open[len(open)-1]
			if first, repeated := keys[key]; repeated {
				if err := file.repeat(errorAfter(text[:stringStart], reasonRepeated, key, errorAfter(text[:first], "").Line)); err != nil {
					return err
				}
			}
			keys[key] = stringStart
		}
	}
	return nil
}

// endOfString refuses a lone surrogate, for which a decoder would substitute a character.
func endOfString(text []byte, start int) (int, error) {
	at := start + 1
	for ; text[at] != '"'; at++ {
		if text[at] != '\\' {
			continue
		}
		if unit := escapedUnit(text[at:]); utf16.IsSurrogate(unit) {
			if utf16.DecodeRune(unit, escapedUnit(text[at+escapeLength:])) == utf8.RuneError {
				return 0, errorAfter(text[:at], "half of a surrogate pair is not a character")
			}
			at += escapeLength
		}
		at++
	}
	return at + 1, nil
}

const escapeLength = len(`\u0000`)

// escapedUnit returns the value of the \u escape that starts a part of valid JSON, or else 0.
func escapedUnit(text []byte) rune {
	if !bytes.HasPrefix(text, []byte(`\u`)) {
		return 0
	}
	unit, _ := strconv.ParseUint(string(text[len(`\u`):escapeLength]), 16, 16) // The JSON is valid.
	return rune(unit)
}
