// Package modules gathers the YANG sources for the generators, which run in the models directory.
package modules

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/openconfig/goyang/pkg/yang"

	"mcastd/internal/pinned"
)

const (
	upstream        = "https://raw.githubusercontent.com/YangModels/yang/6795d9c680bc77fe706b3be9557d8adf12901dcc/standard/"
	maxModuleSize   = 1 << 20
	downloadTimeout = time.Minute
)

// Collect copies the pinned modules and our own into dir.
func Collect(ctx context.Context, dir string) error {
	if err := os.CopyFS(dir, os.DirFS("yang")); err != nil {
		return err
	}
	pins, err := pinned.Read(".")
	if err != nil {
		return err
	}
	for _, pin := range pins {
		text, err := readModule(ctx, pin)
		if err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(dir, pin.File), text, 0o600); err != nil {
			return err
		}
	}
	return nil
}

// Parse reads the modules in dir. The nodes that a deviation removes stay.
func Parse(dir string) (*yang.Modules, error) {
	files, err := filepath.Glob(filepath.Join(dir, "*.yang"))
	if err != nil {
		return nil, err
	}
	parsed := yang.NewModules()
	parsed.ParseOptions.DeviateOptions.IgnoreDeviateNotSupported = true
	for _, file := range files {
		if err := parsed.Read(file); err != nil {
			return nil, err
		}
	}
	return parsed, errors.Join(parsed.Process()...)
}

func readModule(ctx context.Context, pin pinned.Module) ([]byte, error) {
	if reference := os.Getenv("MCASTD_REFERENCE"); reference != "" {
		return pin.Load(reference)
	}
	folder := "ietf/RFC/"
	if strings.HasPrefix(pin.File, "iana-if-type@") {
		folder = "iana/"
	}
	text, err := download(ctx, upstream+folder+pin.File)
	if err != nil {
		return nil, fmt.Errorf("%w (or set MCASTD_REFERENCE to a folder whose yang/ holds the modules)", err)
	}
	return text, pin.Verify(text)
}

func download(ctx context.Context, url string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, downloadTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("download %s: %s", url, response.Status)
	}
	return io.ReadAll(io.LimitReader(response.Body, maxModuleSize))
}
