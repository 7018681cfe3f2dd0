package admin

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
)

const (
	tokenFile     = "admin-token"
	addressesFile = "addresses.json"
)

// Addresses are where a running node listens, with the ports it really got.
type Addresses struct {
	Proxy string   `json:"proxy"`
	Admin string   `json:"admin"`
	Peer  []string `json:"peer"`
	TLS   string   `json:"tls,omitempty"`
	DNS   string   `json:"dns,omitempty"`
}

// Announce records the addresses in the data folder, for Find.
func Announce(dir string, a Addresses) error {
	data, err := json.Marshal(a)
	if err != nil {
		return err
	}
	return atomicfile.Write(filepath.Join(dir, addressesFile), append(data, '\n'), 0o644)
}

// Withdraw removes what Announce wrote, if anything.
func Withdraw(dir string) { _ = os.Remove(filepath.Join(dir, addressesFile)) }

func readToken(dir string) (string, error) {
	data, err := os.ReadFile(filepath.Join(dir, tokenFile))
	return strings.TrimSpace(string(data)), err
}

func loadOrMakeToken(dir string) (string, error) {
	token, err := readToken(dir)
	if token == "" && (err == nil || errors.Is(err, fs.ErrNotExist)) {
		token = rand.Text()
		err = atomicfile.Write(filepath.Join(dir, tokenFile), []byte(token+"\n"), 0o600)
	}
	if err != nil {
		return "", fmt.Errorf("can't keep the admin token: %w", err)
	}
	return token, nil
}
