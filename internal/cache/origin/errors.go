package origin

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"regexp"
)

// Kind says at which step a fetch failed. The values travel between nodes.
type Kind string

// The kinds of failure.
const (
	// Refused means that the destination rule said no.
	Refused Kind = "refused"
	// Invalid means that the request names nothing that could be fetched.
	Invalid Kind = "invalid"
	// DNS means that the origin's name didn't resolve.
	DNS Kind = "dns"
	// Connect means that the origin took no connection.
	Connect Kind = "connect"
	// TLS means that the handshake or the certificate's verification failed.
	TLS Kind = "tls"
	// Timeout means that the origin was silent for too long.
	Timeout Kind = "timeout"
	// Broken means that the reply was cut short or wasn't HTTP.
	Broken Kind = "broken"
	// Upstream means that the upstream proxy failed or refused.
	Upstream Kind = "upstream"
	// Canceled means that the caller gave up.
	Canceled Kind = "canceled"
)

// Error is a failed fetch, fit to show to any client that shared it: the
// message holds no query string and no credentials.
type Error struct {
	Kind    Kind   `cbor:"1,keyasint"`
	Message string `cbor:"2,keyasint"`
}

func (e *Error) Error() string { return e.Message }

// Is lets errors.Is see a cancellation through its classification.
func (e *Error) Is(other error) bool { return e.Kind == Canceled && other == context.Canceled }

// Status is the HTTP status that reports the failure.
func (e *Error) Status() int {
	switch e.Kind {
	case Refused:
		return http.StatusForbidden
	case Invalid:
		return http.StatusBadRequest
	case Timeout:
		return http.StatusGatewayTimeout
	default:
		return http.StatusBadGateway
	}
}

// confidential finds what an error's text may have taken from a URL or a reply:
// a query, a user and password, or quoted bytes.
var confidential = regexp.MustCompile(`\?[^\s"]+|[^\s/"]+@|:? "(?:[^"\\]|\\.)*"`)

func failure(kind Kind, format string, args ...any) *Error {
	return &Error{Kind: kind, Message: confidential.ReplaceAllString(fmt.Sprintf(format, args...), "")}
}

// Classify explains any error from a fetch. It returns nil for nil.
func Classify(err error) *Error {
	if err == nil {
		return nil
	}
	if known, ok := errors.AsType[*Error](err); ok {
		return known
	}
	op, _ := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, context.Canceled):
		return failure(Canceled, "the request was canceled")
	case is[x509.UnknownAuthorityError](err):
		return failure(TLS, "the origin's certificate is signed by an unknown authority; if you trust it, add it with --origin-ca")
	case is[*tls.CertificateVerificationError](err):
		return failure(TLS, "the origin's certificate is not valid: %s", cause(err))
	case is[tls.RecordHeaderError](err), errors.Is(err, http.ErrSchemeMismatch):
		return failure(TLS, "the origin doesn't speak TLS on that port")
	case op != nil && op.Op == "remote error":
		return failure(TLS, "the origin refused the TLS handshake: %s", cause(err))
	case is[*net.DNSError](err):
		return failure(DNS, "the origin's name could not be looked up")
	case timedOut(err):
		return failure(Timeout, "the origin did not answer in time")
	case op != nil && op.Op == "dial":
		return failure(Connect, "could not connect to the origin: %s", cause(err))
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return failure(Broken, "the origin closed the connection before its reply was complete")
	}
	return failure(Broken, "the fetch failed: %s", cause(err))
}

func is[E error](err error) bool {
	var target E
	return errors.As(err, &target)
}

func timedOut(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout()
}

// cause drops the layers of an error that only repeat a URL or an address.
func cause(err error) string {
	if e, ok := errors.AsType[*url.Error](err); ok {
		err = e.Err
	}
	if e, ok := errors.AsType[*net.OpError](err); ok {
		err = e.Err
	}
	if e, ok := errors.AsType[*os.SyscallError](err); ok {
		err = e.Err
	}
	return err.Error()
}

// IsFailure reports a failure that is the origin's own. Any other may be made good
// by trying another way.
func IsFailure(err error) bool {
	cause, ok := errors.AsType[*Error](err)
	return ok && cause.Kind != Canceled
}
