package txn_test

import (
	"fmt"
	"strings"
	"testing"

	"mcastd/models/convert"
	"mcastd/server/txn"
)

// No error's own words have a Z or a Ж, so either is a part of the key.
func TestNoErrorShowsPartOfAKey(t *testing.T) {
	t.Parallel()
	const peer = "routing: {control-plane-protocols: {control-plane-protocol: [{type: msdp, name: main, msdp: {peers: {peer: [{address: 192.0.2.2, %s}]}}}]}}"
	const chain = "key-chains:\n  key-chain:\n    - name: c\n      key:\n        - key-id: 1\n          crypto-algorithm: md5\n          %s\n"
	const json = `{"key-chains": {"key-chain": [{"name": "c", "key": [{"key-id": 1, "crypto-algorithm": "md5", "key-string": {%s}}]}]}}`
	const draft = "msdp: {peers: {peer: [{address: 192.0.2.2, %s}]}}"
	var files []string
	for form, places := range map[string][]string{
		peer:  {"authentication: {key: %s}", "authentication: {key:%s}", "authentication: {key=%s}", "authentication: {kye: %s}", "authentication: %s", "password:%s"},
		chain: {"key-string: {keystring: %s}", "key-string: {hexadecimal-string: %s}", "key-string:\n            keystring: %s", `key-string: {keystring: "%s"}`, "key-string: %s"},
		json:  {`"keystring": "%s"`, `"keystring": %s`, `"keystring" "%s"`, `"%s"`, `"%s": "x"`, `"hexadecimal-string": "%s"`},
		draft: {"authentication: {key: %s}", "authentication: {key:%s}"},
	} {
		for _, place := range places {
			files = append(files, fmt.Sprintf(form, place))
		}
	}
	keys := []string{"Z,Z,Z", "Z,Z: Z,Z: Z", "Z},Z: {Z", "Z\x01Z", "!<Z Z>", "!Z!Z", `Z\uZZZZ`, "tZ", "1Z", "-Z", "Ж", strings.Repeat("Z", 70_000)}
	for _, special := range ",{}[]:#&*!|>'\"%@`\\? \t\n" {
		for _, form := range []string{"%cZZ", "Z%cZ", "Z%c Z", "Z%cЖ", "Z%c,Z", "Z%[1]cZ%[1]cZ"} {
			keys = append(keys, fmt.Sprintf(form, special))
		}
	}
	refused := 0
	for _, file := range files {
		for _, key := range keys {
			source := []byte(strings.Replace(file, "%s", key, 1))
			_, err := txn.Validate(source)
			said := fmt.Sprint(err)
			if strings.HasPrefix(file, "msdp:") {
				_, notes, err := convert.MSDPDraft01(source)
				said = fmt.Sprint(notes, err)
			}
			if strings.ContainsAny(said, "ZЖ") {
				t.Errorf("%.300s\n\tgives: %.300s", source, said)
			}
			if err != nil {
				refused++
			}
		}
	}
	if refused < len(files)*len(keys)/2 {
		t.Errorf("only %d files were refused", refused)
	}
}
