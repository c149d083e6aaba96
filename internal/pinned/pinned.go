// Package pinned finds the IETF and IANA modules that models/modules.sha256 pins.
package pinned

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const listFile = "modules.sha256"

// Module is a line of the list.
type Module struct {
	File     string
	checksum string
}

// Read returns the list in the models directory.
func Read(models string) ([]Module, error) {
	list, err := os.ReadFile(filepath.Join(models, listFile))
	if err != nil {
		return nil, err
	}
	var modules []Module
	for line := range strings.Lines(string(list)) {
		fields := strings.Fields(line)
		if len(fields) != 2 {
			return nil, fmt.Errorf("%s: %q is not a checksum and a file name", listFile, line)
		}
		modules = append(modules, Module{File: fields[1], checksum: fields[0]})
	}
	return modules, nil
}

// Load returns the module's text from any folder of the reference material whose name starts with "yang".
func (m Module) Load(reference string) ([]byte, error) {
	root := os.DirFS(reference)
	found, err := fs.Glob(root, "yang*/"+m.File)
	if err != nil {
		return nil, err
	}
	err = fmt.Errorf("no folder %s has %s", filepath.Join(reference, "yang*"), m.File)
	for _, name := range found {
		var text []byte
		if text, err = fs.ReadFile(root, name); err != nil {
			return nil, err
		}
		if err = m.Verify(text); err == nil {
			return text, nil
		}
	}
	return nil, err
}

// Verify returns an error unless the text is the one that is pinned.
func (m Module) Verify(text []byte) error {
	if sum := sha256.Sum256(text); hex.EncodeToString(sum[:]) != m.checksum {
		return fmt.Errorf("%s has checksum %x, but %s pins %s", m.File, sum, listFile, m.checksum)
	}
	return nil
}
