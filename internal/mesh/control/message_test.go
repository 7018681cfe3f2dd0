package control

import (
	"reflect"
	"strings"
	"testing"
)

// A field that travels by its Go name could never be renamed.
func TestEveryFieldOnTheWireHasANumberOrAPlace(t *testing.T) {
	var check func(reflect.Type)
	check = func(typ reflect.Type) {
		switch typ.Kind() {
		case reflect.Pointer, reflect.Slice, reflect.Array:
			check(typ.Elem())
		case reflect.Struct:
			isArray := typ.Field(0).Tag.Get("cbor") == ",toarray"
			for field := range typ.Fields() {
				if !isArray && !strings.Contains(field.Tag.Get("cbor"), ",keyasint") {
					t.Errorf("%s.%s has no number", typ, field.Name)
				}
				if field.IsExported() {
					check(field.Type)
				}
			}
		default:
		}
	}
	check(reflect.TypeFor[Message]())
	check(reflect.TypeFor[Standing]())
}
