package compat

import (
	"fmt"
	"go/token"
	"go/types"
	"slices"
	"testing"

	"golang.org/x/exp/apidiff"
)

func TestExportedNamesRemain(t *testing.T) {
	t.Parallel()
	was, is := need(t, released.source).public, need(t, current.source).public
	if len(was) == 0 {
		t.Error("found no package in the release")
	}
	for path, old := range was {
		if is[path] == nil {
			t.Errorf("package %s is gone", path)
			continue
		}
		leads := facts{}
		before := (&view{from: old, release: true, leads: leads}).build()
		after := (&view{from: is[path], leads: leads}).build()
		for _, change := range apidiff.Changes(before, after).Changes {
			if !change.Compatible {
				t.Errorf("%s: %s", path, change.Message)
			}
		}
	}
}

// view copies a package as another module sees it. apidiff knows the types of
// other packages by name alone, and its own package's unexported types by shape.
// An internal type is like the latter: its name is nobody's business, and its
// members are, if a program can get a value of it. So such a type is copied in,
// unexported. Any other internal type can only be passed as nil or zero, and all
// of those become one opaque type.
type view struct {
	from, to *types.Package
	release  bool
	leads    facts
	copies   map[*types.TypeName]*types.Named
	held     map[*types.TypeName]bool
	opaque   types.Type
}

func (v *view) build() *types.Package {
	p := v.from
	v.to, v.copies, v.held = types.NewPackage(p.Path(), p.Name()), map[*types.TypeName]*types.Named{}, map[*types.TypeName]bool{}
	v.opaque = types.NewNamed(types.NewTypeName(token.NoPos, v.to, "internal", nil), types.NewStruct(nil, nil), nil)
	var exported []types.Object
	for _, name := range p.Scope().Names() {
		if obj := p.Scope().Lookup(name); obj.Exported() {
			exported = append(exported, obj)
			if name, isType := obj.(*types.TypeName); !isType || name.IsAlias() {
				v.follow(obj)
			}
		}
	}
	for _, obj := range exported {
		switch t := v.copy(obj.Type()); obj := obj.(type) {
		case *types.Const:
			v.to.Scope().Insert(types.NewConst(token.NoPos, v.to, obj.Name(), t, obj.Val()))
		case *types.Var:
			v.to.Scope().Insert(types.NewVar(token.NoPos, v.to, obj.Name(), t))
		case *types.Func:
			v.to.Scope().Insert(types.NewFunc(token.NoPos, v.to, obj.Name(), t.(*types.Signature)))
		case *types.TypeName:
			if name := types.NewTypeName(token.NoPos, v.to, obj.Name(), t); obj.IsAlias() {
				v.to.Scope().Insert(name)
			} else {
				v.to.Scope().Insert(t.(*types.Named).Obj())
			}
		}
	}
	return v.to
}

func (v *view) copy(t types.Type) types.Type {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		return v.copyNamed(t)
	case *types.Pointer:
		if elem := v.copy(t.Elem()); elem != v.opaque {
			return types.NewPointer(elem)
		}
		return v.opaque
	case *types.Slice:
		return types.NewSlice(v.copy(t.Elem()))
	case *types.Array:
		return types.NewArray(v.copy(t.Elem()), t.Len())
	case *types.Map:
		return types.NewMap(v.copy(t.Key()), v.copy(t.Elem()))
	case *types.Chan:
		return types.NewChan(t.Dir(), v.copy(t.Elem()))
	case *types.Signature:
		return v.copySignature(nil, t)
	case *types.Struct:
		var fields []*types.Var
		for f := range t.Fields() {
			if f.Exported() {
				fields = append(fields, types.NewField(token.NoPos, v.to, f.Name(), v.copy(f.Type()), f.Embedded() && v.copy(f.Type()) != v.opaque))
			}
		}
		if !types.Comparable(t) {
			fields = append(fields, types.NewField(token.NoPos, v.to, "_", types.NewSlice(v.opaque), false))
		}
		return types.NewStruct(fields, nil)
	case *types.Interface:
		if mentionsInternal(t) {
			return v.opaque
		}
		return t
	default:
		return t
	}
}

func (v *view) copyNamed(t *types.Named) types.Type {
	name := t.Obj().Name()
	if _, number := t.Underlying().(*types.Basic); isInternal(t.Obj().Pkg()) {
		if !v.held[t.Obj()] && !number { // A constant fits any number.
			return v.opaque
		}
		name = fmt.Sprintf("_%s.%s", t.Obj().Pkg().Name(), name)
	} else if t.Obj().Pkg() != v.from {
		return t
	}
	if v.copies[t.Obj()] != nil {
		return v.copies[t.Obj()]
	}
	named := types.NewNamed(types.NewTypeName(token.NoPos, v.to, name, nil), nil, nil)
	v.copies[t.Obj()] = named
	if iface, ok := t.Underlying().(*types.Interface); ok {
		named.SetUnderlying(v.copyInterface(t, iface))
		return named
	}
	named.SetUnderlying(v.copy(t.Underlying()).Underlying())
	if isInternal(t.Obj().Pkg()) && !v.held[t.Obj()] {
		return named
	}
	for _, m := range methodsOf(t) {
		var receiver types.Type = named
		if types.NewMethodSet(t).Lookup(nil, m.Name()) == nil {
			receiver = types.NewPointer(named)
		}
		named.AddMethod(types.NewFunc(token.NoPos, v.to, m.Name(), v.copySignature(types.NewParam(token.NoPos, v.to, "", receiver), m.Signature())))
	}
	return named
}

// copyInterface adds an unexported method if no other module can implement the
// interface, which tells apidiff that it may grow.
func (v *view) copyInterface(t *types.Named, iface *types.Interface) types.Type {
	sealed, kept := isInternal(t.Obj().Pkg()) || mentionsInternal(iface), methodsOf(t)
	if sealed && !v.held[t.Obj()] {
		kept = slices.DeleteFunc(kept, func(m *types.Func) bool { return isInternal(m.Pkg()) })
	}
	var methods []*types.Func
	for _, m := range kept {
		methods = append(methods, types.NewFunc(token.NoPos, v.to, m.Name(), v.copySignature(nil, m.Signature())))
	}
	if sealed {
		methods = append(methods, types.NewFunc(token.NoPos, v.to, "sealed", types.NewSignatureType(nil, nil, nil, nil, nil, false)))
	}
	return types.NewInterfaceType(methods, nil).Complete()
}

func (v *view) copySignature(receiver *types.Var, s *types.Signature) *types.Signature {
	tuple := func(t *types.Tuple) *types.Tuple {
		var vars []*types.Var
		for p := range t.Variables() {
			vars = append(vars, types.NewParam(token.NoPos, v.to, "", v.copy(p.Type())))
		}
		return types.NewTuple(vars...)
	}
	return types.NewSignatureType(receiver, nil, nil, tuple(s.Params()), tuple(s.Results()), s.Variadic())
}

func mentionsInternal(iface *types.Interface) (found bool) {
	types.TypeString(iface, func(p *types.Package) string {
		found = found || isInternal(p)
		return ""
	})
	return found
}
