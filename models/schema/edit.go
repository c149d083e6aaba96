package schema

import (
	"slices"
	"strconv"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
)

// Edit is one operation of a Set whose path and value have been checked.
type Edit struct {
	operation gpb.UpdateResult_Operation
	// paths has one element, unless a delete has wildcards for names.
	paths []Path
	// content is what goes at the path: the entries of a whole list, or at most one instance.
	content []*Data
}

// NewDelete checks a delete. It may have wildcards.
func NewDelete(prefix, path *gpb.Path) (Edit, error) {
	r := resolver{writing: true}
	query, err := r.resolve(prefix, path)
	if err != nil {
		return Edit{}, err
	}
	edit := Edit{operation: gpb.UpdateResult_DELETE}
	for _, target := range query.Paths {
		switch node := target.Node(); {
		case node.Config && !node.IsKey:
			edit.paths = append(edit.paths, target)
		case node.Config:
			err = Errorf(target.String(), "a key cannot be deleted: delete its entry")
		default:
			err = Errorf(target.String(), "this is %s", readOnly)
		}
	}
	if len(edit.paths) == 0 {
		return Edit{}, err
	}
	return edit, nil
}

// NewWrite checks a replace or an update.
func NewWrite(operation gpb.UpdateResult_Operation, prefix *gpb.Path, update *gpb.Update) (Edit, error) {
	return newWrite(operation, prefix, update, func(Path, rawJSON) error { return nil })
}

// newWrite asks admit before it decodes the value.
func newWrite(operation gpb.UpdateResult_Operation, prefix *gpb.Path, update *gpb.Update, admit func(Path, rawJSON) error) (Edit, error) {
	r := resolver{writing: true}
	query, err := r.resolve(prefix, update.GetPath())
	if err != nil {
		return Edit{}, err
	}
	path := query.Paths[0]
	if r.wildcards {
		return Edit{}, Errorf(path.String(), "only a delete can have a wildcard in its path")
	}
	if !path.Node().Config {
		return Edit{}, Errorf(path.String(), "this is %s", readOnly)
	}
	wholeList := path.Node().Kind == List && !slices.ContainsFunc(path[len(path)-1].Keys, func(key Value) bool { return key.Kind != None })
	for i, step := range path {
		if !step.isExact() && (!wholeList || i < len(path)-1 || len(r.elems[i].GetKey()) > 0) {
			return Edit{}, Errorf(path[:i+1].String(), "a key is missing or is a wildcard: %s", step.Node.describeKeys())
		}
	}
	raw, err := valueAsJSON(path, update.GetVal())
	if err != nil {
		return Edit{}, err
	}
	raw = unwrap(path.Node(), raw)
	if err := admit(path, raw); err != nil {
		return Edit{}, err
	}
	edit := Edit{operation: operation, paths: query.Paths}
	return edit, edit.decode(raw, wholeList)
}

func (e *Edit) decode(raw rawJSON, wholeList bool) (err error) {
	path := e.paths[0]
	node := path.Node()
	if node.Kind != List || wholeList && !raw.isObject() {
		e.content, err = decodeInstances(path, raw)
		if err == nil && node.IsKey && e.content[0].Value != path[len(path)-2].Keys[node.order] {
			return keyConflict(path[:len(path)-1], e.content[0])
		}
		return err
	}
	if raw.isArray() && len(raw.firstItems(2)) == 1 {
		raw = raw.firstItems(1)[0]
	}
	if e.operation == gpb.UpdateResult_REPLACE && raw.isObject() && len(raw.firstItems(1)) == 0 {
		// gNMI specification §3.4.4.
		return Errorf(path.String(), "an entry cannot be replaced with {}: give its keys, or delete it")
	}
	entry, err := decodeObject(path, raw)
	e.content = []*Data{entry}
	return err
}

// unwrap takes a value out of an object that only repeats the name of its node, as RESTCONF writes it.
func unwrap(node *Node, raw rawJSON) rawJSON {
	if node.Parent == nil || !raw.isObject() {
		return raw
	}
	if items := raw.firstItems(3); len(items) == 2 {
		if name := items[0].text(); node.Parent.Child(name) == node && node.Child(name) == nil {
			return items[1]
		}
	}
	return raw
}

func valueAsJSON(at Path, value *gpb.TypedValue) (rawJSON, error) {
	var text []byte
	switch typed := value.GetValue().(type) {
	case nil:
		return nil, Errorf(at.String(), "the value is missing; to remove the node, delete it")
	case *gpb.TypedValue_JsonVal:
		text = typed.JsonVal
	case *gpb.TypedValue_JsonIetfVal:
		text = typed.JsonIetfVal
	case *gpb.TypedValue_StringVal:
		text = appendString(nil, typed.StringVal)
	case *gpb.TypedValue_IntVal:
		text = strconv.AppendInt(nil, typed.IntVal, 10)
	case *gpb.TypedValue_UintVal:
		text = strconv.AppendUint(nil, typed.UintVal, 10)
	case *gpb.TypedValue_BoolVal:
		text = strconv.AppendBool(nil, typed.BoolVal)
	case *gpb.TypedValue_DoubleVal:
		text = strconv.AppendFloat(nil, typed.DoubleVal, 'f', -1, 64)
	case *gpb.TypedValue_LeaflistVal:
		text = []byte{'['}
		for i, element := range typed.LeaflistVal.GetElement() {
			if element.GetLeaflistVal() != nil {
				return nil, Errorf(at.String(), "a leaf-list cannot hold another")
			}
			item, err := valueAsJSON(at, element)
			if err != nil {
				return nil, err
			}
			if i > 0 {
				text = append(text, ',')
			}
			text = append(text, item...)
		}
		text = append(text, ']')
	default:
		return nil, &Error{Path: at.String(), Fault: NoSuchEncoding, Reason: "the encoding of the value is unsupported: use JSON, JSON_IETF or a scalar"}
	}
	raw, err := checkJSON(text)
	if err != nil {
		return nil, Errorf(at.String(), "%v", err)
	}
	return raw, nil
}

// String names the operation and its path, and leaves out the value.
func (e Edit) String() string {
	verb := map[gpb.UpdateResult_Operation]string{
		gpb.UpdateResult_DELETE: "delete ", gpb.UpdateResult_REPLACE: "replace ", gpb.UpdateResult_UPDATE: "update ",
	}[e.operation]
	if len(e.paths) > 1 {
		return verb + e.paths[0].String() + " and " + strconv.Itoa(len(e.paths)-1) + " more"
	}
	return verb + e.paths[0].String()
}

// Apply returns the tree after the edit. It shares all that the edit leaves alone.
func (e Edit) Apply(tree *Data) *Data {
	if e.operation == gpb.UpdateResult_DELETE {
		for _, path := range e.paths {
			tree = remove(tree, path, nil)
		}
		return tree
	}
	path := e.paths[0]
	if len(path) == 0 {
		if e.operation == gpb.UpdateResult_REPLACE {
			return e.content[0]
		}
		return merge(tree, e.content[0])
	}
	if e.operation == gpb.UpdateResult_REPLACE && !path.Node().IsKey {
		var placeKeeper *Data
		if last := path[len(path)-1]; last.Node.Ordered && last.isExact() {
			placeKeeper = last.instance()
		}
		tree = remove(tree, path, placeKeeper)
	}
	if path.Node().IsKey {
		return merge(tree, wrap(path[:len(path)-1], nil))
	}
	return merge(tree, wrap(path[:len(path)-1], e.content))
}
