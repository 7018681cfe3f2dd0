package wire

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// A body is a run of frames: a 32-bit length, then that many bytes. Length zero
// ends it; length endingFollows ends it with an ending message.
const endingFollows = 1<<32 - 1

// maxFrame is the most that is written under one deadline.
const maxFrame = 1 << 20

// gathering is how long the bytes of a large body may wait for more to fill a frame. Each
// frame wakes every node that it passes through.
const gathering = 20 * time.Millisecond

type ending struct {
	Trailer http.Header `cbor:"1,keyasint,omitempty"`
	// Broken marks an incomplete body, and Error the origin as the cause.
	Broken bool          `cbor:"2,keyasint,omitempty"`
	Error  *origin.Error `cbor:"3,keyasint,omitempty"`
}

// ErrBroken is a peer's failure, which another source may make good.
var ErrBroken = errors.New("a peer broke off the body")

// SendObject writes a reply and its body. A small one takes a single write.
func (e *Endpoint) SendObject(ctx context.Context, s link.Stream, r *Reply, c body.Content) error {
	buf := e.Buffers.Get()
	defer e.Buffers.Put(buf)
	out, err := link.AppendMessage(buf[:0], r)
	if err != nil {
		return err
	}
	// A peer that has gone shows only on a write, so a silent source is given up on.
	var silence *time.Timer
	if !r.Stored {
		var cancel context.CancelFunc
		ctx, cancel = context.WithCancel(ctx)
		silence = time.AfterFunc(Patience, cancel)
		defer func() { silence.Stop(); cancel() }()
	}
	flush := func() error {
		if silence != nil {
			silence.Reset(Patience)
		}
		_ = s.SetDeadline(time.Now().Add(Patience))
		_, err := s.Write(out)
		out = buf[:0]
		return err
	}
	if r.Same {
		return flush()
	}
	length, offset := r.Meta.Length, int64(0)
	// All but the end of a large body in memory is sent from where it lies.
	for data := inMemory(c); int64(len(data))-offset > int64(len(buf)); {
		frame := data[offset:min(offset+maxFrame, int64(len(data)))]
		out = binary.BigEndian.AppendUint32(out, uint32(len(frame)))
		if err := flush(); err != nil {
			return err
		}
		if _, err := s.Write(frame); err != nil {
			return err
		}
		offset += int64(len(frame))
		e.Sent.Add(int64(len(frame)))
	}
	for {
		// What is at hand goes out before any wait for more.
		waits := !r.Stored && offset != length && (offset > 0 || length < 0 || length > body.Small || !begun(c))
		if len(out) > len(buf)/2 && offset != length || len(out) > len(buf)-8 || waits && len(out) > 0 {
			if err := flush(); err != nil {
				return err
			}
		}
		if fill, ok := c.(*body.FillReader); ok && length > maxFrame {
			fill.Gather(ctx, offset, min(length, offset+int64(len(buf)-len(out)-4)), gathering)
		}
		n, readErr := c.ReadAt(ctx, buf[len(out)+4:], offset)
		if readErr != nil {
			if out, err = appendEnding(out, c, readErr); err != nil {
				return err
			}
			return flush()
		}
		if n > 0 {
			out = binary.BigEndian.AppendUint32(out, uint32(n))
			out, offset = out[:len(out)+n], offset+int64(n)
			e.Sent.Add(int64(n))
		}
	}
}

func inMemory(c body.Content) []byte {
	if s, ok := c.(*body.Stored); ok {
		return s.Bytes()
	}
	return nil
}

func begun(c body.Content) bool {
	r, ok := c.(*body.FillReader)
	return ok && r.Begun()
}

func appendEnding(out []byte, c body.Content, err error) ([]byte, error) {
	var end ending
	if !errors.Is(err, io.EOF) {
		if end.Broken = true; origin.IsFailure(err) {
			end.Error = origin.Classify(err)
		}
	} else if end.Trailer = c.Trailer(); end.Trailer == nil {
		return binary.BigEndian.AppendUint32(out, 0), nil
	}
	return link.AppendMessage(binary.BigEndian.AppendUint32(out, endingFollows), end)
}

// frames reads a body from a peer.
type frames struct {
	s link.Stream
	// idle is how long the peer may stay silent.
	idle time.Duration
	// atHand says that the peer has the whole body, so that a Read may wait to be filled.
	atHand bool
	// finish is called once: clean says that the body was read to its end.
	finish func(clean bool)

	left    uint32
	err     error
	trailer http.Header
}

func (f *frames) Read(p []byte) (n int, err error) {
	if f.err != nil {
		return 0, f.err
	}
	// A frame was sent in one write, so the rest of it is no reason to return early.
	clean := false
	for err == nil && n < len(p) && (n == 0 || f.left > 0 || f.atHand) {
		if _ = f.s.SetDeadline(time.Now().Add(f.idle)); f.left == 0 {
			clean, err = f.next()
		}
		if err == nil {
			var got int
			got, err = f.s.Read(p[n:][:min(uint64(len(p)-n), uint64(f.left))])
			n, f.left = n+got, f.left-uint32(got)
		}
	}
	if err != nil {
		if !clean && errors.Is(err, io.EOF) {
			err = ErrBroken
		}
		f.err = err
		f.finish(clean)
	}
	return n, err
}

// next reads a frame's length, or the end of the body.
func (f *frames) next() (clean bool, err error) {
	var prefix [4]byte
	if _, err := io.ReadFull(f.s, prefix[:]); err != nil {
		return false, err
	}
	if f.left = binary.BigEndian.Uint32(prefix[:]); f.left == 0 {
		return true, io.EOF
	} else if f.left != endingFollows {
		return false, nil
	}
	var end ending
	switch err := link.Receive(f.s, &end); {
	case err != nil:
		return false, err
	case end.Error != nil:
		return true, end.Error
	case end.Broken:
		return true, ErrBroken
	}
	f.trailer = end.Trailer
	return true, io.EOF
}

func (f *frames) ending() http.Header { return f.trailer }

func (f *frames) Close() error {
	if f.err == nil {
		f.err = io.ErrClosedPipe
		f.finish(false)
	}
	return nil
}
