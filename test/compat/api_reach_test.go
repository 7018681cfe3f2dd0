package compat

import (
	"go/types"
	"slices"
)

// follow marks the types that a program gets from a function, field or alias. The
// release's view notes which names lead anywhere, and ours follows only those.
func (v *view) follow(obj types.Object) {
	if call, ok := obj.Type().(*types.Signature); v.release && (!ok || !needsInternal(call.Params())) {
		v.leads[obj.Name()] = true
	}
	if v.leads[obj.Name()] {
		v.hold(obj.Type())
	}
}

func (v *view) hold(t types.Type) {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		if name := t.Obj(); !v.held[name] && (name.Pkg() == v.from || isInternal(name.Pkg())) {
			v.held[name] = true
			v.hold(t.Underlying())
			for _, m := range methodsOf(t) {
				v.follow(m)
			}
		}
	case *types.Signature:
		for result := range t.Results().Variables() {
			v.hold(result.Type())
		}
	case *types.Struct:
		for f := range t.Fields() {
			if f.Exported() {
				v.follow(f)
			}
		}
	case interface{ Elem() types.Type }:
		v.hold(t.Elem())
	}
}

// needsInternal reports whether a call needs a pointer or interface that only
// this module can make, directly or in a Config.
func needsInternal(t types.Type) bool {
	switch t := types.Unalias(t).(type) {
	case *types.Tuple:
		return slices.ContainsFunc(slices.Collect(t.Variables()), func(p *types.Var) bool { return needsInternal(p.Type()) })
	case *types.Struct:
		return slices.ContainsFunc(slices.Collect(t.Fields()), func(f *types.Var) bool { return f.Exported() && needsInternal(f.Type()) })
	case *types.Pointer:
		named, ok := types.Unalias(t.Elem()).(*types.Named)
		return ok && isInternal(named.Obj().Pkg())
	case *types.Named:
		if types.IsInterface(t) {
			return isInternal(t.Obj().Pkg())
		}
		return needsInternal(t.Underlying())
	}
	return false
}

// methodsOf returns the exported methods of t and *t, promoted ones included.
func methodsOf(t types.Type) (methods []*types.Func) {
	if !types.IsInterface(t) {
		t = types.NewPointer(t)
	}
	for m := range types.NewMethodSet(t).Methods() {
		if m.Obj().Exported() {
			methods = append(methods, m.Obj().(*types.Func))
		}
	}
	return methods
}
