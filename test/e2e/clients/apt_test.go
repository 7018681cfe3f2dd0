package clients_test

import (
	"crypto/ed25519"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"math/big"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// pgpSigner writes just enough OpenPGP (RFC 9580) to sign an InRelease, which
// spares the test gpg and the agent that it leaves running.
type pgpSigner struct {
	key ed25519.PrivateKey
	// public is the body of the key's packet.
	public []byte
}

func newPGPSigner() pgpSigner {
	key := ed25519.NewKeyFromSeed(testkit.Bytes(1, ed25519.SeedSize))
	const versionTimeAndCurve = "\x04\x60\x00\x00\x00\x16\x09\x2b\x06\x01\x04\x01\xda\x47\x0f\x01\x01\x07\x40"
	return pgpSigner{key, append([]byte(versionTimeAndCurve), key.Public().(ed25519.PublicKey)...)}
}

func (pgpSigner) packet(tag byte, body []byte) []byte {
	return append([]byte{0xc0 | tag, byte(len(body))}, body...)
}

func (s pgpSigner) hashedKey() []byte {
	return append([]byte{0x99, 0, byte(len(s.public))}, s.public...)
}

func (s pgpSigner) signature(kind byte, data []byte) []byte {
	fingerprint := sha1.Sum(s.hashedKey())
	// The subpackets: when it was made, the key's flags, and the issuer.
	hashed := slices.Concat([]byte{4, kind, 22, 8, 0, 19, 5, 2, 0x60, 0, 0, 1, 2, 27, 3, 9, 16}, fingerprint[12:])
	digest := sha256.Sum256(binary.BigEndian.AppendUint32(slices.Concat(data, hashed, []byte{4, 0xff}), uint32(len(hashed))))
	body := slices.Concat(hashed, []byte{0, 0}, digest[:2])
	for half := range slices.Chunk(ed25519.Sign(s.key, digest[:]), 32) {
		n := new(big.Int).SetBytes(half)
		body = append(binary.BigEndian.AppendUint16(body, uint16(n.BitLen())), n.Bytes()...)
	}
	return s.packet(2, body)
}

func (s pgpSigner) keyring() string {
	const user = "test archive"
	certified := slices.Concat(s.hashedKey(), []byte{0xb4, 0, 0, 0, byte(len(user))}, []byte(user))
	return string(slices.Concat(s.packet(6, s.public), s.packet(13, []byte(user)), s.signature(0x13, certified)))
}

func (s pgpSigner) clearsign(text string) string {
	signature := s.signature(1, []byte(strings.ReplaceAll(text, "\n", "\r\n")))
	return "-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA256\n\n" + text + "\n-----BEGIN PGP SIGNATURE-----\n\n" +
		base64.StdEncoding.EncodeToString(signature) + "\n" + s.checksum(signature) + "\n-----END PGP SIGNATURE-----\n"
}

func (pgpSigner) checksum(data []byte) string {
	crc := uint32(0xb704ce)
	for _, b := range data {
		crc ^= uint32(b) << 16
		for range 8 {
			if crc <<= 1; crc&(1<<24) != 0 {
				crc ^= 0x1864cfb
			}
		}
	}
	return "=" + base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, crc)[1:])
}

const debPath = "/pool/thing_1.0_all.deb"

// publishApt builds version 1.0 of a package around a text, and publishes it. The
// origin claims, as Debian's does for packages, that all stays fresh for a month.
func (bed *testbed) publishApt(t *testing.T, base, text string, byHash bool) (deb, index string) {
	const control = "Package: thing\nVersion: 1.0\nArchitecture: all\nMaintainer: test <test@example.org>\nDescription: a test\n"
	build := t.TempDir()
	writeFile(t, build, "thing/DEBIAN/control", control)
	writeFile(t, build, "thing/usr/share/thing/text", text)
	runTool(t, build, nil, "dpkg-deb", "--nocheck", "-Zgzip", "--build", "thing", "thing.deb")
	deb = string(must(os.ReadFile(filepath.Join(build, "thing.deb"))))
	packages := fmt.Sprintf("%sFilename: %s\nSize: %d\nSHA256: %x\n", control, debPath[1:], len(deb), sha256.Sum256([]byte(deb)))
	sum := sha256.Sum256([]byte(packages))
	index = base + "/dists/stable/main/binary-all/Packages"
	if byHash {
		index = fmt.Sprintf("%s/dists/stable/main/binary-all/by-hash/SHA256/%x", base, sum)
	}
	release := fmt.Sprintf("Suite: stable\nDate: %s\nArchitectures: all\nComponents: main\nAcquire-By-Hash: %t\nSHA256:\n %x %d main/binary-all/Packages",
		time.Now().Add(-time.Hour).UTC().Format(time.RFC1123), byHash, sum, len(packages))
	for path, body := range map[string]string{base + debPath: deb, index: packages, base + "/dists/stable/InRelease": newPGPSigner().clearsign(release)} {
		bed.put(path, body, "Cache-Control", "max-age=2592000")
	}
	return deb, index
}

// aptGet has a fresh machine update its lists through node i, and get the package.
func (bed *testbed) aptGet(t *testing.T, i int, url, want string) {
	t.Helper()
	root := t.TempDir()
	for _, name := range []string{"etc/apt/apt.conf.d/empty", "var/lib/apt/lists/partial/empty", "var/cache/apt/archives/partial/empty", "status"} {
		writeFile(t, root, name, "")
	}
	keyring := writeFile(t, root, "key.gpg", newPGPSigner().keyring())
	writeFile(t, root, "etc/apt/sources.list", fmt.Sprintf("deb [arch=all signed-by=%s] %s stable main\n", keyring, url))
	env := []string{"APT_CONFIG=" + writeFile(t, root, "apt.conf", fmt.Sprintf(`
		Dir %[1]q; Dir::State::status "%[1]s/status"; APT::Sandbox::User "root"; APT::Update::Error-Mode "any";
		Acquire { Languages "none"; Retries "0"; EnableSrvRecords "false"; http::Proxy %[2]q; https::Proxy %[2]q; https::CaInfo %[3]q; };
	`, root, bed.proxy(i), bed.ca))}
	runTool(t, root, env, "apt-get", "update")
	runTool(t, root, env, "apt-get", "download", "thing")
	wantFile(t, filepath.Join(root, filepath.Base(debPath)), want)
}

func TestApt(t *testing.T) {
	bed := newTestbed(t)
	deb, index := bed.publishApt(t, "/hashed", "first", true)
	bed.aptGet(t, 0, bed.interceptedURL+"/hashed", deb)
	bed.aptGet(t, 1, bed.interceptedURL+"/hashed", deb)
	bed.wantDownloads("/hashed"+debPath, 1)
	bed.wantDownloads(index, 1)
}

func TestAptSurvivesANewInReleaseAndARepublishedPackage(t *testing.T) {
	bed := newTestbed(t)
	old, index := bed.publishApt(t, "/named", "first", false)
	bed.aptGet(t, 0, bed.plainURL+"/named", old)
	bed.everywhere(t, bed.plainURL+"/named"+debPath, old)

	republished, _ := bed.publishApt(t, "/named", "second", false)
	bed.aptGet(t, 0, bed.plainURL+"/named", republished)
	bed.aptGet(t, 2, bed.plainURL+"/named", republished)
	bed.wantDownloads("/named"+debPath, 2)
	bed.wantDownloads(index, 2)
}

func TestAptWorksOfflineWithNoInRelease(t *testing.T) {
	bed := newTestbed(t)
	for i, n := range bed.Nodes {
		n.Config.Offline = true
		bed.Restart(i)
	}
	deb, _ := bed.publishApt(t, "/detached", "first", false)
	const dists = "/detached/dists/stable/"
	signed := string(testkit.Get(t, testkit.Client(t, ""), bed.plain.URL+dists+"InRelease").Body)
	_, release, _ := strings.Cut(signed, "\n\n")
	release, _, _ = strings.Cut(release, "-----BEGIN")
	signature := newPGPSigner().signature(0, []byte(release))
	bed.Handle(dists+"InRelease", http.NotFoundHandler())
	bed.put(dists+"Release", release)
	bed.put(dists+"Release.gpg", "-----BEGIN PGP SIGNATURE-----\n\n"+base64.StdEncoding.EncodeToString(signature)+"\n"+
		newPGPSigner().checksum(signature)+"\n-----END PGP SIGNATURE-----\n")
	bed.aptGet(t, 0, bed.plainURL+"/detached", deb)
	bed.plain.Close()
	bed.aptGet(t, 1, bed.plainURL+"/detached", deb)
}
