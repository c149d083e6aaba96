package pinned

import (
	"os"
	"strings"
	"testing"
	"testing/fstest"
)

func TestModuleComesFromAnyYANGFolderAndOnlyAsPinned(t *testing.T) {
	const abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad" // FIPS 180-2, appendix B.1
	reference := t.TempDir()
	if err := os.CopyFS(reference, fstest.MapFS{
		listFile:           {Data: []byte(abc + "  a.yang\n" + abc + "  b.yang\n" + abc + "  c.yang\n")},
		"yang/a.yang":      {Data: []byte("another text")},
		"yang-more/a.yang": {Data: []byte("abc")},
		"yang/b.yang":      {Data: []byte("another text")},
		"other/c.yang":     {Data: []byte("abc")},
	}); err != nil {
		t.Fatal(err)
	}
	modules, err := Read(reference)
	if err != nil || len(modules) != 3 {
		t.Fatal(modules, err)
	}
	if text, err := modules[0].Load(reference); string(text) != "abc" {
		t.Errorf("a.yang is %q, %v", text, err)
	}
	for i, want := range []string{"b.yang has checksum", "has c.yang"} {
		if _, err := modules[i+1].Load(reference); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
