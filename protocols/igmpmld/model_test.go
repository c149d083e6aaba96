package igmpmld_test

import (
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/openconfig/goyang/pkg/yang"

	"mcastd/models"
	"mcastd/models/schema"
	"mcastd/models/state"
	"mcastd/models/state/statetest"
)

// walk visits the leaves below an entry, and the lists that hold nothing but their keys.
func walk(entry *yang.Entry, path string, visit func(path string, entry *yang.Entry)) {
	keys := strings.Fields(entry.Key)
	if len(entry.Dir) == len(keys) {
		visit(path, entry)
		return
	}
	for name, child := range entry.Dir {
		if child.RPC == nil && name != "clear-groups" && !strings.Contains(" "+entry.Key+" ", " "+name+" ") {
			walk(child, strings.TrimPrefix(path+"/"+name, "/"), visit)
		}
	}
}

func (r *router) schema() *yang.Entry {
	protocols := models.SchemaTree["Root"].Dir["routing"].Dir["control-plane-protocols"]
	return protocols.Dir["control-plane-protocol"].Dir[r.expand("$protocol")]
}

func TestEveryStateNodeIsReported(t *testing.T) {
	inBoth(t, func(r *router) {
		r.host.RemoveLink(eth1)
		r.start(tracking, joinG)
		r.hear("h1", "TO_EX H a", "TO_EX SSM")
		r.failAQuery()
		reported, keys := map[string]bool{}, regexp.MustCompile(`\[[^]]*\]`)
		for path := range r.leaves() {
			reported[keys.ReplaceAllString(path, "")] = true
		}
		for row := range r.store.All(r.clock.Now()) {
			_, path, _ := strings.Cut(keys.ReplaceAllString(row.Path, ""), r.expand("/$protocol/"))
			reported[path] = true
		}
		walk(r.schema(), "", func(path string, entry *yang.Entry) {
			if entry.ReadOnly() && !reported[path] {
				r.Errorf("%s is not reported", path)
			}
		})
		statetest.Tree(r, r.store, r.clock.Now())
	})
}

// The package copies between the generated types of IGMP and MLD field by field.
func TestBothProtocolsHaveTheSameShape(t *testing.T) {
	var compare func(path string, igmp, mld reflect.Type)
	compare = func(path string, igmp, mld reflect.Type) {
		switch kind := igmp.Kind(); {
		case kind != mld.Kind() || kind == reflect.Struct && igmp.NumField() != mld.NumField():
			t.Errorf("%s is %v in IGMP and %v in MLD", path, igmp, mld)
		case kind == reflect.Pointer || kind == reflect.Map:
			compare(path, igmp.Elem(), mld.Elem())
		case kind == reflect.Struct:
			for i := range igmp.NumField() {
				if a, b := igmp.Field(i), mld.Field(i); a.Name != b.Name {
					t.Errorf("%s has %s in IGMP and %s in MLD", path, a.Name, b.Name)
				} else {
					compare(path+"."+a.Name, a.Type, b.Type)
				}
			}
		}
	}
	compare("", reflect.TypeFor[models.Igmp](), reflect.TypeFor[models.Mld]())
}

func TestSubscribersHearOfJoinsAndLeavesButNotOfRefreshes(t *testing.T) {
	inBoth(t, func(r *router) {
		r.start(tracking)
		interfaces, err := schema.ParseTemplate(r.expand(
			"/routing/control-plane-protocols/control-plane-protocol[type=ietf-igmp-mld:$protocol][name=main]/$protocol/interfaces"))
		if err != nil {
			r.Fatal(err)
		}
		watcher, _ := r.store.Watch([]state.Scope{{Path: interfaces.Path}})
		defer watcher.Close()
		for _, step := range []struct{ report, want string }{
			// A group, a source and a host come and go, and the interface counts the group.
			{"ALLOW SSM a", "3 new, 1 changed, 0 gone"},
			{"IS_IN SSM a", "0 new, 0 changed, 0 gone"},
			{"BLOCK SSM a", "0 new, 1 changed, 3 gone"},
		} {
			r.wait(10)
			r.hear("h1", step.report)
			watcher.Mark(nil) // The store would pass the changes on in its own time.
			changes, err := watcher.Next(make([]state.Change, 16))
			if err != nil {
				r.Fatal(err)
			}
			count := map[[2]bool]int{}
			for _, change := range changes {
				count[[2]bool{change.Old != nil, change.New != nil}]++
			}
			r.same(step.report, fmt.Sprintf("%d new, %d changed, %d gone",
				count[[2]bool{false, true}], count[[2]bool{true, true}], count[[2]bool{true, false}]), step.want)
		}
	})
}
