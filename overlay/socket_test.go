package overlay

import (
	"io"
	"net"
	"sync"
	"testing"
	"time"
)

func TestADelayThatBeginsAmidAFrameLosesNoneOfIt(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	near, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	s, err := newSocket(near, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	var delivering sync.WaitGroup
	defer delivering.Wait()
	defer s.Close()
	far, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer far.Close()

	s.owed.Store(2)
	for _, record := range "abcd" {
		if _, err := s.Write([]byte{byte(record)}); err != nil {
			t.Fatal(err)
		}
		s.setDelay(time.Millisecond, delivering.Go)
	}
	got := make([]byte, 3)
	if _, err := io.ReadFull(far, got); err != nil || string(got) != "abc" {
		t.Errorf("the peer read %q (%v), want abc", got, err)
	}
}
