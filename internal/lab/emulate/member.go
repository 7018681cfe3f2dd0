package emulate

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/rpc"
	"net/rpc/jsonrpc"
	"net/url"
	"os"
	"os/exec"
	"sync/atomic"
)

// member is the emulator's hold on one life of one node.
type member struct {
	Started
	agent   *rpc.Client
	clients *http.Transport
	// halt ends the node without ceremony, and returns when it is gone.
	halt func()
	down atomic.Bool
	// last is the latest sample. Only the watcher uses it.
	last Sample
}

// startMember starts a node: in the process that command begins, or in this one
// if command is empty.
func startMember(ctx context.Context, command []string, setup Setup) (*member, error) {
	conn, halt, err := launch(command)
	if err != nil {
		return nil, fmt.Errorf("starting %s: %w", nodeName(setup.Index), err)
	}
	m := &member{agent: jsonrpc.NewClient(conn), halt: halt}
	var started Started
	if err := m.call(ctx, "Start", setup, &started); err != nil {
		halt()
		return nil, fmt.Errorf("starting %s: %w", nodeName(setup.Index), err)
	}
	m.Started = started
	m.clients = &http.Transport{
		Proxy:               http.ProxyURL(&url.URL{Scheme: "http", Host: m.Proxy}),
		MaxIdleConnsPerHost: mostInFlight, DisableCompression: true, ReadBufferSize: 32 << 10,
	}
	return m, nil
}

func launch(command []string) (conn io.ReadWriteCloser, halt func(), err error) {
	if len(command) == 0 {
		ours, theirs := net.Pipe()
		done := make(chan struct{})
		go func() {
			defer close(done)
			_ = ServeNode(theirs)
		}()
		return ours, func() { _ = ours.Close(); <-done }, nil
	}
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stderr = os.Stderr
	in, err := cmd.StdinPipe()
	if err != nil {
		return nil, nil, err
	}
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	return Pipes(out, in), func() { _ = cmd.Process.Kill(); _ = cmd.Wait() }, err
}

// Pipes joins two pipes into a connection. Closing it leaves them to their process.
func Pipes(r io.Reader, w io.Writer) io.ReadWriteCloser {
	return struct {
		io.ReadCloser
		io.Writer
	}{io.NopCloser(r), w}
}

// call asks the agent. After an error the reply may still be written to.
func (m *member) call(ctx context.Context, method string, args, reply any) error {
	select {
	case call := <-m.agent.Go("node."+method, args, reply, nil).Done:
		return call.Error
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (m *member) stop() {
	if !m.down.Swap(true) {
		m.halt()
		m.clients.CloseIdleConnections()
	}
}
