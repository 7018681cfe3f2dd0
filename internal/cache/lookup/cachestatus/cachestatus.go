// Package cachestatus is what the cache did with a request, and how Cache-Status says so (RFC 9211).
package cachestatus

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/dunglas/httpsfv"
)

// Source is where a response came from.
type Source uint8

const (
	// Local is the store of the client's own node.
	Local Source = iota
	// Cluster is a peer's store, or a fetch that another request had started.
	Cluster
	// Origin means that the origin was asked on this request's account.
	Origin
)

func (s Source) String() string { return [...]string{"local", "cluster", "origin"}[s] }

// Outcome is what the cache did with a request.
type Outcome struct {
	Source Source
	// Hops counts the peers that the request passed through.
	Hops int
	// Reason is why the response wasn't stored, if it couldn't be.
	Reason string
	Stored bool
}

// Member spells a node's name as a member of Cache-Status.
func Member(name string) string {
	if token, err := httpsfv.Marshal(httpsfv.NewItem(httpsfv.Token(name))); err == nil {
		return token
	}
	text, _ := httpsfv.Marshal(httpsfv.NewItem(strings.Trim(strconv.QuoteToASCII(name), `"`)))
	return text
}

// Entry is one node's member of Cache-Status.
type Entry struct {
	Outcome
	// Forward is why the store couldn't answer.
	Forward string
	// Confirmed says that an older copy was found unchanged, and StaleOnError that it is
	// served because the origin failed.
	Confirmed, StaleOnError bool
	// TTL counts only without a Reason.
	TTL time.Duration
}

// Format spells the entry for a Member.
func (e Entry) Format(member string) string {
	text, hit := append(make([]byte, 0, 128), member...), e.Source == Local && !e.StaleOnError
	if hit {
		text = append(text, "; hit"...)
	} else {
		text = append(append(text, "; fwd="...), cmp.Or(e.Forward, "partial")...)
		if e.Confirmed {
			text = append(text, "; fwd-status=304"...)
		}
		if e.Stored && e.Source != Local {
			text = append(text, "; stored"...)
		}
	}
	if e.Reason == "" {
		text = strconv.AppendInt(append(text, "; ttl="...), int64(e.TTL/time.Second), 10)
	}
	if !hit {
		text = append(text, `; detail="`...)
		text = append(text, [...]string{Local: "local", Cluster: "peer", Origin: "origin"}[e.Source]...)
		text = strconv.AppendInt(append(text, " hops="...), int64(e.Hops), 10)
		if e.StaleOnError {
			text = append(text, " reason=origin-down"...)
		} else if e.Reason != "" {
			text = append(append(text, " reason="...), e.Reason...)
		}
		text = append(text, '"')
	}
	return string(text)
}

// Parse reads back the Outcome from a response's Cache-Status. A response
// without one counts as the origin's.
func Parse(h http.Header) Outcome {
	o := Outcome{Source: Origin}
	lines := h["Cache-Status"]
	if len(lines) == 0 {
		return o
	}
	list, err := httpsfv.UnmarshalList(lines[len(lines)-1:])
	if err != nil || len(list) == 0 {
		return o
	}
	member, ok := list[len(list)-1].(httpsfv.Item)
	if !ok {
		return o
	}
	if _, hit := member.Params.Get("hit"); hit {
		return Outcome{Source: Local, Stored: true}
	}
	_, o.Stored = member.Params.Get("stored")
	detail, _ := member.Params.Get("detail")
	text, _ := detail.(string)
	for word := range strings.FieldsSeq(text) {
		switch name, value, _ := strings.Cut(word, "="); name {
		case "local":
			o.Source = Local
		case "peer":
			o.Source = Cluster
		case "hops":
			o.Hops, _ = strconv.Atoi(value)
		case "reason":
			o.Reason = value
		}
	}
	return o
}
