package mrouter

import (
	"maps"
	"slices"
	"testing"

	"mcastd/kernel/internal/rtnl"
)

func TestMarksKeepTheirStoredForm(t *testing.T) {
	want := vlanSet{0: {}, 10: {}, 11: {}, 12: {}}
	if marks := formatMarks(7, want); !slices.Equal(marks, []string{"mcastd-mrouter.7.0,10-12"}) {
		t.Errorf("the marks are %q", marks)
	}
	names := []string{"uplink", "mcastd-mrouter.7.0,10-12", "mcastd-mrouter.70.5", "mcastd-mrouter.7.x,9-2,5000-65535,"}
	if got := parseMarks(7, names); !maps.Equal(got, want) {
		t.Errorf("%q are read as %v", names, got)
	}
}

func TestManyVLANsAreSplitOverNamesThatLinuxTakes(t *testing.T) {
	want := vlanSet{}
	for vlan := rtnl.VLANID(0); vlan <= highestVLAN; vlan += 2 {
		want.add(vlan)
	}
	marks := formatMarks(7, want)
	if slices.ContainsFunc(marks, func(mark string) bool { return len(mark) > 127 }) || !maps.Equal(parseMarks(7, marks), want) {
		t.Errorf("the marks are %q", marks)
	}
}
