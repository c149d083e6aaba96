package main

import (
	"bytes"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"regexp"
	"strings"
)

// longName matches ygot's names, which spell out the whole path, and captures the part that tells
// one node from another.
var longName = regexp.MustCompile(
	`^(?:E_)?[A-Za-z]+_(?:Routing_ControlPlaneProtocols_ControlPlaneProtocol_|Routing_ControlPlaneProtocols_|Routing_Multicast_|Interfaces_|Acls_|KeyChains_)(.+)$`)

// shortNames returns a source file that gives the types and constants of the bindings names that
// fit on a line, such as MsdpPeersPeer.
func shortNames(bindings []byte) ([]byte, error) {
	file, err := parser.ParseFile(token.NewFileSet(), outputFile, bindings, parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	out := bytes.NewBufferString("package models\n\n")
	taken := make(map[string]string)
	for _, declaration := range file.Decls {
		group, ok := declaration.(*ast.GenDecl)
		if !ok || group.Tok == token.VAR {
			continue
		}
		for _, spec := range group.Specs {
			long := declaredName(spec)
			match := longName.FindStringSubmatch(long)
			if match == nil {
				continue
			}
			short := camelCase(match[1])
			if other, clash := taken[short]; clash {
				return nil, fmt.Errorf("%s and %s would both be called %s", other, long, short)
			}
			taken[short] = long
			fmt.Fprintf(out, "%s %s = %s\n", group.Tok, short, long)
		}
	}
	return out.Bytes(), nil
}

func declaredName(spec ast.Spec) string {
	switch spec := spec.(type) {
	case *ast.TypeSpec:
		return spec.Name.Name
	case *ast.ValueSpec:
		return spec.Names[0].Name
	}
	return ""
}

func camelCase(name string) string {
	var out strings.Builder
	for word := range strings.FieldsFuncSeq(name, func(r rune) bool { return r == '_' }) {
		out.WriteString(strings.ToUpper(word[:1]) + word[1:])
	}
	return out.String()
}
