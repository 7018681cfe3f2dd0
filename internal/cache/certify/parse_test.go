package certify

import (
	"bytes"
	"crypto/sha256"
	"net/http"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// soleCertifier is the state of "a", which holds the whole of a fixed key.
func soleCertifier() *state {
	secret := keyGroup().Scalar().SetInt64(1 << 40)
	own, _ := secret.MarshalBinary()
	return &state{Share: own, Roster: &roster{Members: []string{"a"}, Commits: encodePoints(keyGroup().Point().Mul(secret, nil))}}
}

func certifiedPage(t testing.TB, st *state) *object.Meta {
	digest := sha256.Sum256([]byte("page"))
	claim := newStatement(&object.Meta{
		Key: "http://example.org/", Status: 200, Header: http.Header{"Cache-Control": {"max-age=60"}}, Length: 4, Born: 5, Asked: 6,
	}, digest[:])
	part, err := st.sign("a", claim.message())
	if err != nil {
		t.Fatal(err)
	}
	signature, err := st.Roster.combine(claim.message(), [][]byte{part})
	if err != nil {
		t.Fatal(err)
	}
	m, err := claim.certified(signature)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// Only one key, share and statement exist here, so whatever is accepted must be them.
func FuzzOnlyTheGenuineIsAccepted(f *testing.F) {
	st := soleCertifier()
	s, genuine := &Service{Config: Config{Key: st.Roster.Commits[0]}}, certifiedPage(f, st)
	if _, err := s.Verify(genuine); err != nil || st.Roster.shareOf("a", [][]byte{st.Share}) == nil {
		f.Fatalf("the genuine certificate or share is refused: %v", err)
	}
	if key, err := ParseKey(s.Key.String() + "\r\n"); !bytes.Equal(key, s.Key) {
		f.Fatalf("the genuine key is refused: %v", err)
	}
	sent, _ := link.Marshal(genuine)
	nullKey := Key(encodePoints(keyGroup().Point().Null())[0])
	for _, seed := range [][]byte{sent, genuine.Certificate, st.Share, []byte(s.Key.String()), []byte(nullKey.String())} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if key, err := ParseKey(string(data)); err == nil && (bytes.Equal(key, nullKey) || !strings.EqualFold(key.String(), strings.TrimSpace(string(data)))) {
			t.Fatalf("read the key %s", key)
		}
		if st.Roster.shareOf("a", [][]byte{data}) != nil && !bytes.Equal(data, st.Share) {
			t.Fatal("another share was accepted")
		}
		recertified, received := *genuine, object.Meta{}
		recertified.Certificate = data
		_ = link.Unmarshal(data, &received) // Half a Meta is as good a forgery as any.
		for _, m := range []*object.Meta{&recertified, &received} {
			if digest := s.Digest(m); digest != nil && len(digest) != sha256.Size {
				t.Fatalf("a digest of %d bytes", len(digest))
			}
			if got, err := s.Verify(m); err == nil && !bytes.Equal(message("", got), message("", genuine)) {
				t.Fatalf("%+v passed for certified", got)
			}
		}
	})
}
