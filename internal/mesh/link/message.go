package link

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"

	"github.com/fxamacker/cbor/v2"
)

// MaxMessage is the largest message that a node sends or accepts.
const MaxMessage = 4 << 20

// ErrTooLarge reports a message over MaxMessage.
var ErrTooLarge = fmt.Errorf("peer message is over the limit of %d bytes", MaxMessage)

// Header values and URLs are bytes, not always UTF-8, and must survive as such.
var decoding, _ = cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid, MaxArrayElements: MaxMessage}.DecMode()

// Marshal encodes a value as CBOR. Number struct fields with `cbor:"N,keyasint"`:
// a reader skips the numbers it doesn't know, which lets messages grow.
func Marshal(v any) ([]byte, error) { return cbor.Marshal(v) }

// Unmarshal decodes what Marshal wrote.
func Unmarshal(data []byte, v any) error { return decoding.Unmarshal(data, v) }

// AppendMessage appends v to buf as a message: its length, then its encoding.
func AppendMessage(buf []byte, v any) ([]byte, error) {
	data, err := Marshal(v)
	if err != nil {
		return buf, err
	}
	if len(data) > MaxMessage {
		return buf, ErrTooLarge
	}
	return append(binary.BigEndian.AppendUint32(buf, uint32(len(data))), data...), nil
}

// Send writes one message in one write.
func Send(w io.Writer, v any) error {
	buf, err := AppendMessage(nil, v)
	if err == nil {
		_, err = w.Write(buf)
	}
	return err
}

// Receive reads one message into v.
func Receive(r io.Reader, v any) error {
	var prefix [4]byte
	if _, err := io.ReadFull(r, prefix[:]); err != nil {
		return err
	}
	size := binary.BigEndian.Uint32(prefix[:])
	if size > MaxMessage {
		return ErrTooLarge
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(r, data); err != nil {
		return err
	}
	return Unmarshal(data, v)
}

type answer[T any] struct {
	Value T      `cbor:"1,keyasint"`
	Error string `cbor:"2,keyasint,omitempty"`
}

// RemoteError is an error that the peer's handler returned: the peer is alive.
type RemoteError string

func (e RemoteError) Error() string { return string(e) }

// Call sends one message to a service made with Serve and waits for the answer,
// or for the context to end.
func Call[Reply any](ctx context.Context, n Network, peer, service string, request any) (Reply, error) {
	var a answer[Reply]
	s, err := n.Open(ctx, peer, service)
	if err != nil {
		return a.Value, err
	}
	stop := context.AfterFunc(ctx, s.Reset)
	if err = Send(s, request); err == nil {
		err = Receive(s, &a)
	}
	if !stop() {
		return a.Value, ctx.Err()
	}
	if err != nil {
		s.Reset()
		return a.Value, err
	}
	s.Release()
	if a.Error != "" {
		return a.Value, RemoteError(a.Error)
	}
	return a.Value, nil
}

// Serve registers a service that answers each message with one message.
func Serve[Request, Reply any](n Network, service string, f func(ctx context.Context, from string, request Request) (Reply, error)) {
	n.Handle(service, func(ctx context.Context, from string, s Stream) error {
		var request Request
		if err := Receive(s, &request); err != nil {
			return err
		}
		value, err := f(ctx, from, request)
		a := answer[Reply]{Value: value}
		if err != nil {
			a.Error = err.Error()
		}
		return Send(s, a)
	})
}
