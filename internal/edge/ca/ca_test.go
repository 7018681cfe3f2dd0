package ca_test

import (
	"crypto/x509"
	"encoding/pem"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/edge/ca"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

func derive(t *testing.T, seed string) *ca.Authority {
	t.Helper()
	a, err := ca.Derive([]byte(seed))
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func write(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file.pem")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// Clients have the certificate installed, so no release may derive another.
func TestASeedAlwaysGivesTheSameCertificate(t *testing.T) {
	const want = "4758aed1a31d20030e4c60daafa7c9d05442f2069a8e5895132d8b321f3181cf"
	if got := derive(t, "seed").Describe().SHA256; got != want {
		t.Errorf("the fingerprint is %s, want %s", got, want)
	}
	if derive(t, "other").Describe().Subject == derive(t, "seed").Describe().Subject {
		t.Error("two clusters' authorities have one name")
	}
}

func TestLeavesPassStrictChecks(t *testing.T) {
	openssl := testkit.Need(t, "openssl")
	root := write(t, derive(t, "seed").Describe().PEM)
	for host, check := range map[string]string{
		"example.org": "-verify_hostname", strings.Repeat("long.", 20) + "example.org": "-verify_hostname",
		"127.0.0.1": "-verify_ip", "::1": "-verify_ip",
	} {
		leaf, err := derive(t, "seed").Leaf(host, time.Now())
		if err != nil {
			t.Fatal(err)
		}
		path := write(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: leaf.Leaf.Raw})))
		out, err := exec.Command(openssl, "verify", "-x509_strict", "-check_ss_sig", "-purpose", "sslserver", check, host, "-CAfile", root, path).CombinedOutput()
		if err != nil || len(leaf.Leaf.SubjectKeyId) == 0 || len(leaf.Leaf.AuthorityKeyId) == 0 {
			t.Errorf("%s: %v: %s", host, err, out)
		}
	}
}

func TestLeavesAreKeptUntilNearlyExpired(t *testing.T) {
	a, now := derive(t, "seed"), time.Now()
	first, _ := a.Leaf("example.org", now)
	if again, _ := a.Leaf("example.org", now.Add(time.Hour)); again != first {
		t.Error("signed again within the hour")
	}
	if late, _ := a.Leaf("example.org", first.Leaf.NotAfter.Add(-time.Hour)); !late.Leaf.NotAfter.After(first.Leaf.NotAfter) {
		t.Error("still using a certificate in its last hour")
	}
}

func TestAFileIsMadeOnceAndSurvivesAnEditor(t *testing.T) {
	path := filepath.Join(t.TempDir(), "ca.pem")
	made, err := ca.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	if info, _ := os.Stat(path); info.Mode().Perm() != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("the file's mode is %v", info.Mode())
	}
	text, _ := os.ReadFile(path)
	for _, path := range []string{path, write(t, "\ufeff"+strings.ReplaceAll(string(text), "\n", " \r\n  "))} {
		if again, err := ca.Open(path); err != nil || again.Describe() != made.Describe() {
			t.Errorf("%s is not the same authority: %v", path, err)
		}
	}

	leaf, _ := made.Leaf("example.org", time.Now())
	key, _ := x509.MarshalPKCS8PrivateKey(leaf.PrivateKey)
	leafKey := string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	for text, want := range map[string]string{
		"":                            "no PEM certificate",
		made.Describe().PEM:           "no PEM private key",
		made.Describe().PEM + leafKey: "certificate of the key",
		string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: leaf.Leaf.Raw})) + leafKey: "may not sign",
	} {
		if _, err := ca.Open(write(t, text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
