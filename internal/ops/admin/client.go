package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/ops/datadir"
)

// ErrNotRunning reports a data folder that no running node uses.
var ErrNotRunning = errors.New("no node is running")

// Client calls the API of the node that uses a data folder.
type Client struct {
	Addresses Addresses
	Token     string
	dir       string
	http      *http.Client
}

// Find locates the node that uses the data folder.
func Find(dir string) (*Client, error) {
	c := &Client{dir: dir, http: &http.Client{Transport: &http.Transport{
		DialContext:       (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
		DisableKeepAlives: true,
	}}}
	data, err := os.ReadFile(filepath.Join(dir, addressesFile))
	if err == nil {
		err = json.Unmarshal(data, &c.Addresses)
	}
	if err == nil {
		c.Token, err = readToken(dir)
	}
	switch {
	case datadir.Vacant(dir):
		// A killed node's addresses may by now be another program's.
		return nil, c.notRunning()
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%w in %s that can be found: one is starting, or the folder is full or read-only; see its log", ErrNotRunning, dir)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("can't read the data folder %s: run this as the node's user, or with sudo", dir)
	case err != nil:
		return nil, fmt.Errorf("can't find the node in %s: %w", dir, err)
	}
	return c, nil
}

func (c *Client) notRunning() error {
	return fmt.Errorf("%w in %s: start one with `cobweb run`, or name its folder with --data-dir", ErrNotRunning, c.dir)
}

// Running reports whether a node still uses the data folder.
func (c *Client) Running() bool { return !datadir.Vacant(c.dir) }

// URL is the root of the admin port.
func (c *Client) URL() string { return "http://" + Reachable(c.Addresses.Admin) }

// Reachable turns a listening address into one that this machine can dial.
func Reachable(addr string) string {
	host, port, _ := net.SplitHostPort(addr)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", port)
	}
	return addr
}

// Get calls a Read route, such as "explain?url=...", and decodes the reply into out.
func (c *Client) Get(ctx context.Context, route string, out any) error {
	body, err := c.send(ctx, http.MethodGet, route, nil)
	return decodeReply(body, err, out)
}

// Post sends in to a Change route and decodes the reply into out. Either may be nil.
func (c *Client) Post(ctx context.Context, route string, in, out any) error {
	body, err := c.Stream(ctx, route, in)
	return decodeReply(body, err, out)
}

// Stream is Post for a reply that the caller reads as it arrives, and closes.
func (c *Client) Stream(ctx context.Context, route string, in any) (io.ReadCloser, error) {
	data, err := json.Marshal(in)
	if err != nil {
		return nil, err
	}
	return c.send(ctx, http.MethodPost, route, data)
}

func (c *Client) send(ctx context.Context, method, route string, body []byte) (io.ReadCloser, error) {
	r, err := http.NewRequestWithContext(ctx, method, c.URL()+apiRoot+route, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	r.Header.Set("Authorization", "Bearer "+c.Token)
	if method == http.MethodPost {
		r.Header.Set("Content-Type", "application/json")
	}
	resp, err := c.http.Do(r)
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "dial" && ctx.Err() == nil {
		return nil, c.notRunning()
	} else if err != nil {
		return nil, fmt.Errorf("the node didn't answer: %w", err)
	}
	if resp.StatusCode == http.StatusOK {
		return resp.Body, nil
	}
	defer resp.Body.Close()
	refusal := &Error{Status: resp.StatusCode}
	if json.NewDecoder(resp.Body).Decode(refusal) != nil || refusal.Message == "" {
		refusal.Message = fmt.Sprintf("the node answered %s: check that it runs the same version as this command", resp.Status)
	}
	return nil, refusal
}

func decodeReply(body io.ReadCloser, err error, out any) error {
	if err != nil {
		return err
	}
	defer body.Close()
	if out == nil {
		_, err = io.Copy(io.Discard, body)
		return err
	}
	return json.NewDecoder(body).Decode(out)
}
