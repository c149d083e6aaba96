package convert

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// object is a JSON object whose members stay as they were written until they are looked at.
type object map[string]json.RawMessage

// take removes a member that is given by its qualified name, whether it is written with its module or not.
func (o object) take(qualified string) json.RawMessage {
	name := o.nameOf(qualified)
	value := o[name]
	delete(o, name)
	return value
}

func (o object) get(qualified string) json.RawMessage { return o[o.nameOf(qualified)] }

func (o object) nameOf(qualified string) string {
	if _, ok := o[qualified]; ok {
		return qualified
	}
	return unqualified(qualified)
}

func (o object) names() []string { return slices.Sorted(maps.Keys(o)) }

func unqualified(name string) string { return name[strings.IndexByte(name, ':')+1:] }

// decode returns the zero value for a member that is absent.
func decode[T object | []object | string](c *converter, path string, value json.RawMessage, kind string) (decoded T) {
	if value != nil && (json.Unmarshal(value, &decoded) != nil || string(value) == "null") {
		c.fail(path, "must be "+kind)
	}
	return decoded
}

func (c *converter) object(path string, value json.RawMessage) object {
	decoded := decode[object](c, path, value, "an object")
	if decoded == nil {
		return object{}
	}
	c.checkNames(path, decoded)
	return decoded
}

// checkNames refuses a member that is written both with its module and without, as one would be lost.
func (c *converter) checkNames(path string, o object) {
	for _, name := range o.names() {
		switch short := unqualified(name); {
		case short == name || o[short] == nil:
		case mayBePartOfKey(path, o, short):
			c.fail(path, "has a member twice")
		default:
			c.fail(path, "has the member "+strconv.Quote(short)+" twice")
		}
	}
}

// mayBePartOfKey reports whether a member's name must not be shown. YAML splits {key: ab,cd} at the comma.
func mayBePartOfKey(path string, o object, name string) bool {
	return strings.HasSuffix(path, "/authentication") || string(o[name]) == "null" || bytes.HasSuffix(o[name], []byte(":null}"))
}

func (c *converter) list(path string, value json.RawMessage) []object {
	const kind = "a list of objects"
	entries := decode[[]object](c, path, value, kind)
	for _, entry := range entries {
		if c.checkNames(path, entry); entry == nil {
			c.fail(path, "must be "+kind)
		}
	}
	return entries
}

func (c *converter) text(path string, value json.RawMessage) string {
	return decode[string](c, path, value, "a string")
}

// encode cannot fail, since every member was decoded as JSON or written here.
func encode[T object | []object | string | uint64](value T) json.RawMessage {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(value); err != nil {
		panic(err)
	}
	return out.Bytes()
}
