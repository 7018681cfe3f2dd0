package rawconn

import (
	"errors"
	"net"
	"testing"

	"golang.org/x/net/nettest"
)

func socketPair() (near, far *Conn, stop func(), err error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, nil, nil, err
	}
	defer l.Close()
	a, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		return nil, nil, nil, err
	}
	b, err := l.Accept()
	if err != nil {
		return nil, nil, nil, errors.Join(err, a.Close())
	}
	return &Conn{a, newDirect(a)}, &Conn{b, newDirect(b)}, func() { a.Close(); b.Close() }, nil
}

func TestItIsANetConn(t *testing.T) {
	nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) { return socketPair() })
}

func TestAResetIsAnErrorAndNoEnd(t *testing.T) {
	near, far, stop, err := socketPair()
	if err != nil {
		t.Fatal(err)
	}
	defer stop()
	_ = far.Conn.(*net.TCPConn).SetLinger(0)
	far.Close()
	_, readErr := near.Read(make([]byte, 1))
	_, writeErr := near.WritePart([]byte("a"), true)
	for op, err := range map[string]error{"read": readErr, "write": writeErr} {
		if failure, ok := errors.AsType[*net.OpError](err); !ok || failure.Op != op {
			t.Errorf("%s: %v", op, err)
		}
	}
}
