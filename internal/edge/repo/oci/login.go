package oci

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/credential"
)

// The node is its clients' token service. Its token proves nothing: it only carries the
// client's credential, sealed, to whichever node asks the upstream. So it can be issued
// with the upstream down, and a client is known by its password and not by a passing token.

const (
	// tokenPath is below /v2/, where no repository's name can begin with an underscore.
	tokenPath = "_cobweb/token"
	purpose   = "oci"
	maxForm   = 64 << 10
	// anonymous is the token that has nothing to carry, and is good at a node with any secret.
	anonymous = "cobweb.anonymous"
)

type login struct {
	Credential string   `cbor:"1,keyasint,omitempty"`
	Scopes     []string `cbor:"2,keyasint,omitempty"`
}

func challenge(r *repo.Request, name, problem string) *lookup.Response {
	value := fmt.Sprintf(`Bearer realm=%q,service="cobweb"`, r.Root+"/v2/"+tokenPath)
	if name != "" {
		value += fmt.Sprintf(`,scope=%q`, "repository:"+name+":pull")
	}
	if problem != "" {
		value += fmt.Sprintf(`,error=%q`, problem)
	}
	resp := Refusal(r, http.StatusUnauthorized, "UNAUTHORIZED", "authentication required: log in to this cache with your credentials for the registry")
	resp.Header.Set("Www-Authenticate", value)
	return resp
}

// issueToken takes Basic credentials with GET, and OAuth 2's forms with POST.
func issueToken(r *repo.Request) (*lookup.Response, error) {
	l := login{Credential: r.HTTP.Header.Get("Authorization"), Scopes: r.HTTP.URL.Query()["scope"]}
	if r.HTTP.Method == http.MethodPost {
		text, err := io.ReadAll(io.LimitReader(r.HTTP.Body, maxForm+1))
		form, malformed := url.ParseQuery(string(text))
		if err != nil || malformed != nil || len(text) > maxForm {
			return Refusal(r, http.StatusBadRequest, "UNSUPPORTED", "a token request is a form of up to 64 KiB"), nil
		}
		l.Scopes = strings.Fields(strings.Join(form["scope"], " "))
		if secret := form.Get("password") + form.Get("refresh_token"); secret != "" {
			l.Credential = credential.Basic(form.Get("username"), secret) // No user means a refresh token.
		}
	}
	token, err := credential.Seal(r.Keys, purpose, l)
	if err != nil {
		return nil, err
	}
	if l.Credential == "" && !r.Proxied {
		token = anonymous
	}
	content, err := json.Marshal(map[string]any{"token": token, "access_token": token, "expires_in": int(time.Hour.Seconds())})
	return r.Reply(http.StatusOK, http.Header{"Content-Type": {"application/json"}}, content), err
}

// readToken returns what a client has presented. Anything but a token of ours is taken
// for a credential that the upstream knows.
func readToken(r *repo.Request) (login, bool) {
	value := r.HTTP.Header.Get("Authorization")
	if _, token, _ := strings.Cut(value, " "); token == anonymous {
		return login{}, true
	} else if credential.IsSealed(token) {
		return credential.Open[login](r.Keys, purpose, token)
	}
	return login{Credential: value}, true
}

// credentialFor keeps a password for one registry from the others. Docker has one login for
// the node, so its user can be written REGISTRY/USER.
func (g *Registry) credentialFor(to *repo.Repo, presented string) string {
	user, password, _ := parseBasic(presented)
	switch registry, user, found := strings.Cut(user, "/"); {
	case !found || g.Named(registry) == nil:
		return presented
	case g.Named(registry) == to:
		return credential.Basic(user, password)
	}
	return ""
}

func parseBasic(value string) (user, password string, ok bool) {
	return (&http.Request{Header: http.Header{"Authorization": {value}}}).BasicAuth()
}

// relay lets a push through to an intercepted registry, with that one's token in place of
// ours. The node's own credential is for pulls alone.
func (g *Registry) relay(r *repo.Request, l login) (*lookup.Response, error) {
	if r.HTTP.Header.Get("Authorization") == "" {
		name, _, _ := strings.Cut(strings.TrimPrefix(r.Path, "/v2/"), "/blobs/uploads")
		if t, ok := parseTarget(name); ok {
			name = t.name
		}
		resp := challenge(r, "", "")
		if validName.MatchString(name) {
			resp.Header["Www-Authenticate"][0] += fmt.Sprintf(`,scope="repository:%s:pull,push"`, name)
		}
		return resp, nil
	}
	value, err := g.tokens.forScopes(r, l)
	if err != nil {
		return nil, err
	}
	if r.HTTP.Header.Del("Authorization"); value != "" {
		r.HTTP.Header.Set("Authorization", value)
	}
	return nil, repo.ErrPass
}
