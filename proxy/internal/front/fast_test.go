package front

import (
	"bytes"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

func TestAFileIsSentWholeOrWithAnError(t *testing.T) {
	data, path := testkit.Bytes(1, 3<<20), filepath.Join(t.TempDir(), "body")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	for way, send := range map[string]func(*Conn, *Reply) (int64, error){"sendfile": (*Conn).sendFile, "copy": (*Conn).copyFile} {
		for _, missing := range []int64{0, 1} {
			conn, client := pair(t)
			failure := make(chan error, 1)
			go func() {
				defer conn.Close()
				_, err := send(conn, &Reply{Head: []byte("head"), File: file, Offset: 5, Length: int64(len(data)) - 5 + missing})
				failure <- err
			}()
			got, _ := io.ReadAll(client)
			want := append([]byte("head"), data[5:]...)
			if err := <-failure; (err != nil) != (missing > 0) || !bytes.HasPrefix(want, got) || missing == 0 && len(got) != len(want) {
				t.Errorf("by %s, with %d bytes missing: sent %d bytes, %v", way, missing, len(got), err)
			}
		}
	}
}

func pair(t *testing.T) (*Conn, net.Conn) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	client, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = client.Close() })
	accepted, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	socket, err := NewGate(t.Context(), Limits{Connections: 1, Header: time.Minute, Idle: time.Minute, Stall: time.Minute}).Admit(accepted)
	if err != nil {
		t.Fatal(err)
	}
	return NewConn(socket, socket, nil), client
}
