package compat

import (
	"errors"
	"go/constant"
	"go/types"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

const module = "github.com/cobweb-proxy/cobweb/"

// source is a tree's packages, type-checked.
type source struct {
	// public are those that another module can import.
	public map[string]*types.Package
	// shipped are those of the module that the binary is made of.
	shipped []*packages.Package
}

func isInternal(p *types.Package) bool {
	return p != nil && strings.HasPrefix(p.Path(), module) && strings.Contains(p.Path()+"/", "/internal/")
}

func (tr *tree) load() (*source, error) {
	linked, err := tr.goTool("list", "-deps", "./cmd/cobweb")
	if err != nil {
		return nil, err
	}
	dir, _ := tr.dir()
	all, err := packages.Load(&packages.Config{Mode: packages.LoadSyntax, Dir: dir, Env: goEnv()}, "./...")
	s := &source{public: map[string]*types.Package{}}
	for _, p := range all {
		for _, mistake := range p.Errors {
			err = errors.Join(err, mistake)
		}
		if p.Name != "main" && !isInternal(p.Types) && !strings.HasPrefix(p.PkgPath, module+"test/") {
			s.public[p.PkgPath] = p.Types
		}
		if slices.Contains(strings.Fields(string(linked)), p.PkgPath) {
			s.shipped = append(s.shipped, p)
		}
	}
	return s, err
}

// strings returns every string constant of the binary's own code.
func (s *source) strings() facts {
	found := facts{}
	for _, p := range s.shipped {
		for _, expr := range p.TypesInfo.Types {
			if expr.Value != nil && expr.Value.Kind() == constant.String {
				found[constant.StringVal(expr.Value)] = true
			}
		}
	}
	return found
}

// record is a struct as an encoding shows it.
type record struct {
	where  string
	fields map[string]field
}

type field struct {
	kind     string
	optional bool
}

// records returns the structs that have tags of an encoding, json or toml.
func (s *source) records(encoding string) (found []record) {
	for _, p := range s.shipped {
		for node, expr := range p.TypesInfo.Types {
			if st, ok := expr.Type.(*types.Struct); ok && expr.IsType() {
				if fields := fieldsOf(st, encoding); len(fields) > 0 {
					_, where, _ := strings.Cut(p.Fset.Position(node.Pos()).String(), "/released/")
					found = append(found, record{where, fields})
				}
			}
		}
	}
	return found
}

func fieldsOf(st *types.Struct, encoding string) map[string]field {
	fields := map[string]field{}
	for i := range st.NumFields() {
		f := st.Field(i)
		name, options, _ := strings.Cut(reflect.StructTag(st.Tag(i)).Get(encoding), ",")
		if inner, ok := f.Type().Underlying().(*types.Struct); ok && f.Embedded() && name == "" {
			maps.Copy(fields, fieldsOf(inner, encoding))
		} else if name != "" && name != "-" {
			fields[name] = field{kindOf(f.Type()), strings.Contains(options, "omit")}
		}
	}
	return fields
}

func kindOf(t types.Type) string {
	if types.NewMethodSet(t).Lookup(nil, "MarshalText") != nil {
		return "string"
	}
	switch t := t.Underlying().(type) {
	case *types.Pointer:
		return kindOf(t.Elem())
	case *types.Slice:
		return "list of " + kindOf(t.Elem())
	case *types.Array:
		return "list of " + kindOf(t.Elem())
	case *types.Basic:
		if t.Info()&types.IsInteger != 0 {
			return "integer"
		}
		return t.Name()
	}
	return "object"
}

// A running node shows some fields only when things go wrong, and never shows
// those of requests. So the fields of each struct in the release must also still
// stand together in some struct, of whatever name and package.
func TestDeclaredFieldsRemain(t *testing.T) {
	t.Parallel()
	for _, encoding := range []string{"json", "toml"} {
		was, is := need(t, released.source).records(encoding), need(t, current.source).records(encoding)
		if len(was) == 0 {
			t.Errorf("found no %s field in the release", encoding)
		}
		for _, old := range was {
			lost := old.lacking(record{})
			for _, now := range is {
				if lacking := old.lacking(now); len(lacking) < len(lost) {
					lost = lacking
				}
			}
			if len(lost) > 0 {
				t.Errorf("the release's struct at %s has lost the %s fields %s", old.where, encoding, strings.Join(lost, ", "))
			}
		}
	}
}

func (r record) lacking(other record) (names []string) {
	for name, f := range r.fields {
		if other.fields[name].kind != f.kind {
			names = append(names, name+" ("+f.kind+")")
		}
	}
	slices.Sort(names)
	return names
}
