package statedir

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// format is the version of the file that this release writes. Every release reads all earlier ones.
const format = 1

// record is the content of the configuration file.
type record struct {
	Format   int    `json:"format"`
	Checksum string `json:"checksum"`
	// Imported is the digest of the last file given to Import.
	Imported string          `json:"imported"`
	Config   json.RawMessage `json:"config"`
	Rollback json.RawMessage `json:"rollback"`
}

func (r record) confirmed() []byte {
	if r.Rollback != nil {
		return r.Rollback
	}
	return r.Config
}

// checksum catches the damage that leaves valid JSON, such as one changed digit of an address.
func (r record) checksum() string {
	return digest([]byte(r.Imported), bytes.TrimSpace(r.Config), bytes.TrimSpace(r.Rollback))
}

func digest(parts ...[]byte) string {
	hash := sha256.New()
	for _, part := range parts {
		hash.Write(part)
	}
	return "sha256:" + hex.EncodeToString(hash.Sum(nil))
}

// marshal copies the configurations as they are: encoding/json would parse and respell them.
func (r record) marshal() []byte {
	out := make([]byte, 0, len(r.Config)+len(r.Rollback)+256)
	out = fmt.Appendf(out, "{\n\"format\": %d,\n\"checksum\": %q,\n", format, r.checksum())
	if r.Imported != "" {
		out = fmt.Appendf(out, "\"imported\": %q,\n", r.Imported)
	}
	if r.Rollback != nil {
		out = append(append(append(out, `"rollback": `...), r.Rollback...), ",\n"...)
	}
	return append(append(append(out, `"config": `...), r.Config...), "\n}\n"...)
}

// parseRecord returns errors that read on from the name of the file.
func parseRecord(text []byte) (record, error) {
	// A later format may give every other member a new shape.
	var version struct {
		Format int `json:"format"`
	}
	var syntax *json.SyntaxError
	switch err := json.Unmarshal(text, &version); {
	case errors.As(err, &syntax):
		cause := err.Error()
		if strings.HasPrefix(cause, "invalid character") {
			cause = "invalid character" // It is not shown, since it may be part of a key.
		}
		return record{}, damaged(fmt.Sprintf("%s at byte %d", cause, syntax.Offset))
	case err != nil || version.Format < 1:
		return record{}, damaged("it has no format version")
	case version.Format > format:
		return record{}, fmt.Errorf("has format %d, and this release reads up to format %d: "+
			"run the newer mcastd that wrote it, or move the file away to start without it", version.Format, format)
	}
	var r record
	if err := json.Unmarshal(text, &r); err != nil || !bytes.HasPrefix(r.Config, []byte("{")) {
		return record{}, damaged("it holds no configuration")
	}
	if r.Checksum != r.checksum() {
		return record{}, damaged("its checksum does not match its content")
	}
	return r, nil
}

func damaged(cause string) error {
	return fmt.Errorf("is damaged (%s): restore it, or move it away and start with --config", cause)
}
