package lookup

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/dunglas/httpsfv"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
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

// statusMember spells a node's name as a member of Cache-Status.
func statusMember(name string) string {
	if token, err := httpsfv.Marshal(httpsfv.NewItem(httpsfv.Token(name))); err == nil {
		return token
	}
	text, _ := httpsfv.Marshal(httpsfv.NewItem(strings.Trim(strconv.QuoteToASCII(name), `"`)))
	return text
}

// label adds this node's member of Cache-Status (RFC 9211), and the Outcome.
func (e *Engine) label(resp *Response, a *answer) {
	resp.Outcome = Outcome{Source: a.source, Hops: a.hops, Reason: string(a.reason), Stored: a.stored}
	text := append(make([]byte, 0, 128), e.member...)
	if a.source == Local && !a.staleOnError {
		text = append(text, "; hit"...)
	} else {
		if a.forward == "" {
			a.forward = "partial"
		}
		text = append(append(text, "; fwd="...), a.forward...)
		if a.confirmed {
			text = append(text, "; fwd-status=304"...)
		}
		if a.stored && a.source != Local {
			text = append(text, "; stored"...)
		}
	}
	if a.reason == "" {
		left := a.terms.Fresh() - object.Now().Sub(a.meta.Born)
		text = strconv.AppendInt(append(text, "; ttl="...), int64(left/time.Second), 10)
	}
	if a.source != Local || a.staleOnError {
		text = append(text, `; detail="`...)
		text = append(text, [...]string{Local: "local", Cluster: "peer", Origin: "origin"}[a.source]...)
		text = strconv.AppendInt(append(text, " hops="...), int64(a.hops), 10)
		if a.staleOnError {
			text = append(text, " reason=origin-down"...)
		} else if a.reason != "" {
			text = append(append(text, " reason="...), a.reason...)
		}
		text = append(text, '"')
	}
	resp.Header["Cache-Status"] = append(resp.Header["Cache-Status"], string(text))
}

// ParseOutcome reads back the Outcome from a response's Cache-Status. A response
// without one counts as the origin's.
func ParseOutcome(h http.Header) Outcome {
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
