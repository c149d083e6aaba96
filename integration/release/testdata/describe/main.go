// Command describe prints what a client can rely on in the models and the actions' service, one fact a line.
// It is built in the source of each release, so it may use only what the first one exports.
package main

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
	"google.golang.org/protobuf/reflect/protoreflect"

	"mcastd/models"
	"mcastd/models/schema"
	"mcastd/proto/actions"
)

func main() {
	for _, model := range models.Catalog() {
		fact("module "+model.Name, "exists")
	}
	describeChildren(schema.Root(), models.SchemaTree["Root"])

	file := actions.File_actions_proto
	for i := range file.Services().Len() {
		for methods, j := file.Services().Get(i).Methods(), 0; j < methods.Len(); j++ {
			m := methods.Get(j)
			fact(string(m.FullName()), "takes %s and returns %s", m.Input().FullName(), m.Output().FullName())
			describeMessage(m.Input())
			describeMessage(m.Output())
		}
	}
}

func fact(subject, format string, arguments ...any) {
	fmt.Printf("%s\t%s\n", subject, fmt.Sprintf(format, arguments...))
}

func describeMessage(message protoreflect.MessageDescriptor) {
	for i := range message.Fields().Len() {
		field := message.Fields().Get(i)
		fact(string(field.FullName()), "is field %d, %v %v", field.Number(), field.Cardinality(), field.Kind())
		if field.Message() != nil {
			describeMessage(field.Message())
		}
	}
}

func describeChildren(parent *schema.Node, entry *yang.Entry) {
	for name, child := range entry.Dir {
		if child.IsChoice() || child.IsCase() {
			describeChildren(parent, child)
		} else if node := parent.Child(name); node != nil {
			describe(node, child)
			describeChildren(node, child)
		}
	}
}

func describe(node *schema.Node, entry *yang.Entry) {
	path := node.String()
	fact(path, "is a %s of %s", [...]string{"container", "list", "leaf", "leaf-list"}[node.Kind], node.Module)
	fact(path, "has config=%t presence=%t ordered=%t keys=%q", node.Config, node.Presence, node.Ordered, entry.Key)
	if !node.HasValue() {
		return
	}
	fact(path, "has secret=%t class=%s", node.Secret, [...]string{"plain", "counter", "timer"}[node.Class])
	if node.Default.Kind != schema.None {
		fact(path, "has the default %v", node.Default)
	}
	if node.Config && entry.Mandatory != yang.TSTrue {
		fact(path, "is optional")
	}
	describeType(path, entry.Type)
	// The embedded schema does not keep an enumeration's names.
	for _, enum := range models.ΛEnumTypes[path] {
		for _, value := range models.ΛEnum[enum.Name()] {
			fact(path, "takes %s:%s", value.DefiningModule, value.Name)
		}
	}
}

var prefixes = regexp.MustCompile(`[\w-]+:|\s`)

func describeType(path string, t *yang.YangType) {
	switch t.Kind {
	case yang.Yunion:
		for _, member := range t.Type {
			describeType(path, member)
		}
	case yang.Yenum:
		fact(path, "is an enumeration")
	case yang.Yidentityref:
		fact(path, "is an identity of %s", t.IdentityBase.Name)
		for _, identity := range t.IdentityBase.Values {
			fact(path, "takes %s", identity.Name)
		}
	case yang.Yleafref:
		fact(path, "refers to %s", prefixes.ReplaceAllString(t.Path, ""))
	case yang.Ystring:
		describeRange(path, strings.Join(append([]string{"a string"}, t.Pattern...), " matching "), t.Length)
	default:
		describeRange(path, t.Kind.String(), t.Range)
	}
}

// describeRange puts the bounds in fields of their own, since they may widen.
func describeRange(path, kind string, bounds yang.YangRange) {
	if len(bounds) == 0 {
		bounds = yang.Uint64Range
	}
	for _, r := range bounds {
		fact(path, "is %s\t%v\t%v", kind, r.Min, r.Max)
	}
}
