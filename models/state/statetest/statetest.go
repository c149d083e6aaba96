// Package statetest lets a worker's tests write configuration and read state as the model has them.
// It uses ygot's own code throughout, so it also checks rows against a second implementation.
//
// Deprecated: This package is plumbing of mcastd, and is kept working. It serves mcastd's own tests.
package statetest

import (
	"strings"
	"testing"
	"time"

	"github.com/openconfig/ygot/ygot"
	"github.com/openconfig/ygot/ytypes"

	"mcastd/models"
	"mcastd/models/schema"
	"mcastd/models/state"
)

// Config parses RFC 7951 JSON into a tree. It checks no constraint.
func Config(t testing.TB, text string) *models.Root {
	t.Helper()
	root := &models.Root{}
	if err := models.Unmarshal([]byte(text), root); err != nil {
		t.Fatalf("parse the configuration: %v", err)
	}
	return root
}

// Tree renders every row of the store into one tree. It fails the test if a row does not fit its path.
func Tree(t testing.TB, store *state.Store, now time.Time) *models.Root {
	t.Helper()
	root := &models.Root{}
	for row := range store.All(now) {
		text := row.Path
		for _, key := range row.Keys {
			// A value that is itself * must not be taken for the next open key.
			text = strings.Replace(text, "=*]", "=\x00"+strings.TrimPrefix(schema.Key("", key), "[="), 1)
		}
		text = strings.ReplaceAll(text, "=\x00", "=")
		path, err := ygot.StringToStructuredPath(text)
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		node, _, err := ytypes.GetOrCreateNode(models.SchemaTree["Root"], root, path)
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		target, ok := node.(ygot.GoStruct)
		if !ok {
			t.Fatalf("%s is no container or list entry", text)
		}
		if err := ygot.MergeStructInto(target, row.Node, &ygot.MergeEmptyMaps{}); err != nil {
			t.Fatalf("%s: %v", text, err)
		}
	}
	return root
}
