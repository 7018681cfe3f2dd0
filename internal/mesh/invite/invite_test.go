package invite

import (
	"bytes"
	"reflect"
	"strings"
	"testing"
)

func sample(t testing.TB) (Invite, string) {
	i := Invite{Cluster: 7, Epoch: 2, Key: bytes.Repeat([]byte{9}, KeySize),
		Contacts: []Contact{{ID: []byte("node"), Addresses: []string{"cache.example.org:8890"}}}}
	token, err := i.Token()
	if err != nil {
		t.Fatal(err)
	}
	return i, token
}

func TestTokensSurviveCopying(t *testing.T) {
	want, token := sample(t)
	for _, copied := range []string{token, " " + token + "\r\n", `"` + token + `"`, "\ufeff" + token, token[:30] + "\n  " + token[30:]} {
		if got, err := Parse(copied); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gave %+v, %v", copied, got, err)
		}
	}
}

func TestDamageIsNamed(t *testing.T) {
	_, token := sample(t)
	cases := map[string]string{"": "not an invite", "cobweb-invite": "not an invite", "cobweb2-" + token[len(prefix):]: "newer version"}
	for i := len(prefix); i < len(token)-1; i++ {
		cases[token[:i]] = "cut short"
		cases[token[:i]+token[i+1:]] = "mistyped"
	}
	for text, want := range cases {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	_, token := sample(f)
	f.Add(token)
	f.Fuzz(func(t *testing.T, text string) {
		if i, err := Parse(text); err == nil && (len(i.Key) != KeySize || len(i.Contacts) == 0) {
			t.Errorf("accepted %+v", i)
		}
	})
}
