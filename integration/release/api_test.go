//go:build release

package release_test

import (
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"

	"mcastd/kernel/netlab/netlabtest"
)

func TestGoAPIIsCompatible(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		t.Helper()
		old := release.module(t)
		for _, change := range apidiff.ModuleChanges(old, current.module(t)).Changes {
			if !change.Compatible && !exempt(modelsOf(old), change.Message) {
				t.Error(change.Message)
			}
		}
	})
}

// exempt allows the two changes that ygot makes when a YANG module grows: it renumbers the constants of an
// enumeration, and a new list or leaf-list makes a struct incomparable.
func exempt(models *types.Package, message string) bool {
	subject, change, _ := strings.Cut(message, ": ")
	name, generated := strings.CutPrefix(subject, "./models.")
	object := models.Scope().Lookup(name)
	if !generated || object == nil {
		return false
	}
	has := func(method string) bool {
		found, _, _ := types.LookupFieldOrMethod(object.Type(), true, models, method)
		return found != nil
	}
	return has("IsYANGGoEnum") && strings.HasPrefix(change, "value changed from ") ||
		has("IsYANGGoStruct") && change == "old is comparable, new is not"
}

func TestOnlyTheGeneratedModelsAreExempt(t *testing.T) {
	t.Parallel()
	models := modelsOf(current.module(t))
	for message, want := range map[string]bool{
		"./models.IETFIp_IpAddressOrigin_dhcp: value changed from 3 to 4":                        true,
		"./models.IETFInterfaces_Interfaces_Interface_Statistics: old is comparable, new is not": true,
		"./models.IETFIp_IpAddressOrigin_dhcp: removed":                                          false,
		"./models.IETFInterfaces_Interfaces_Interface_Statistics.InOctets: removed":              false,
		"./models.SchemaTree: old is comparable, new is not":                                     false,
		"./models/schema.Leaf: value changed from 2 to 3":                                        false,
		"./models/schema.Value: old is comparable, new is not":                                   false,
	} {
		if exempt(models, message) != want {
			t.Errorf("%s: exempt is not %t", message, want)
		}
	}
}

func modelsOf(module *apidiff.Module) *types.Package {
	return module.Packages[slices.IndexFunc(module.Packages, func(p *types.Package) bool { return p.Path() == "mcastd/models" })]
}

// module loads, from the compiler's export data, the packages that another module can import.
func (v version) module(t *testing.T) *apidiff.Module {
	t.Helper()
	exports := map[string]string{}
	var public []string
	listing := v.goCommand(t, "list", "-deps", "-export", "-f", "{{.ImportPath}}\t{{.Name}}\t{{.Export}}", "./...")
	for line := range strings.Lines(string(listing)) {
		fields := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		path, name, export := fields[0], fields[1], fields[2]
		exports[path] = export
		if strings.HasPrefix(path, "mcastd/") && name != "main" && export != "" && !strings.Contains(path+"/", "/internal/") {
			public = append(public, path)
		}
	}
	loader := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	module := &apidiff.Module{Path: "mcastd"}
	for _, path := range public {
		loaded, err := loader.Import(path)
		netlabtest.Must(t, err)
		module.Packages = append(module.Packages, loaded)
	}
	return module
}
