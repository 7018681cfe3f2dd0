package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
)

const (
	apiRoot    = "/api/v1/"
	maxRequest = 16 << 20
)

// Error is a refusal with an HTTP status. Any other error from a route is a 500.
type Error struct {
	Status  int    `json:"-"`
	Message string `json:"error"`
}

func (e *Error) Error() string { return e.Message }

// BadRequest reports whether the call itself was at fault, and not the node.
func (e *Error) BadRequest() bool { return e.Status == http.StatusBadRequest }

// Refuse turns an error, if there is one, into a 400.
func Refuse(err error) error {
	if err == nil {
		return nil
	}
	return Errorf(http.StatusBadRequest, "%v", err)
}

// Errorf makes an Error.
func Errorf(status int, format string, args ...any) error {
	return &Error{Status: status, Message: fmt.Sprintf(format, args...)}
}

// Func answers an API call with a value that is sent as JSON.
type Func func(r *http.Request) (any, error)

// ServeHTTP implements http.Handler.
func (f Func) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	value, err := f(r)
	if err != nil {
		writeError(w, err)
		return
	}
	writeJSON(w, http.StatusOK, value)
}

// Read adds GET /api/v1/ROUTE. It needs no token, so it must change nothing and
// show no secret. The route may hold http.ServeMux wildcards.
func (s *Server) Read(route string, f Func) { s.mux.Handle("GET "+apiRoot+route, f) }

// ReadPrivate is Read for what tells of the clients' doings. It needs the token from
// anywhere but this machine.
func (s *Server) ReadPrivate(route string, f Func) {
	guarded := s.needToken(f)
	s.mux.HandleFunc("GET "+apiRoot+route, func(w http.ResponseWriter, r *http.Request) {
		// A proxy in front of the port connects from loopback too, and says so.
		from, err := netip.ParseAddrPort(r.RemoteAddr)
		forwarded := slices.ContainsFunc([]string{"Forwarded", "X-Forwarded-For", "X-Real-Ip", "Via"}, func(field string) bool { return r.Header[field] != nil })
		if err == nil && from.Addr().Unmap().IsLoopback() && !forwarded {
			f.ServeHTTP(w, r)
		} else {
			guarded.ServeHTTP(w, r)
		}
	})
}

// Change adds POST /api/v1/ROUTE, which needs the token. Wrap a function in
// Func, or stream the reply from any other handler.
func (s *Server) Change(route string, h http.Handler) {
	s.mux.Handle("POST "+apiRoot+route, s.needToken(http.MaxBytesHandler(h, maxRequest)))
}

// Decode reads a call's JSON body. Its error is a 400.
func Decode(r *http.Request, v any) error {
	d := json.NewDecoder(r.Body)
	d.DisallowUnknownFields()
	if err := d.Decode(v); err != nil {
		return Errorf(http.StatusBadRequest, "the body is not the JSON that this call takes: %v", err)
	}
	return nil
}

// Call makes a Func of a function that takes the call's JSON body.
func Call[Body any](answer func(context.Context, Body) (any, error)) Func {
	return func(r *http.Request) (any, error) {
		var body Body
		if err := Decode(r, &body); err != nil {
			return nil, err
		}
		return answer(r.Context(), body)
	}
}

func writeError(w http.ResponseWriter, err error) {
	status := http.StatusInternalServerError
	if refusal, ok := errors.AsType[*Error](err); ok {
		status = refusal.Status
	}
	writeJSON(w, status, Error{Message: err.Error()})
}

func writeJSON(w http.ResponseWriter, status int, value any) {
	data, err := json.Marshal(value)
	if err != nil {
		writeError(w, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(data, '\n'))
}
