package oci

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
)

const maxTokenReply = 1 << 20

// tokens is the node's side of its upstreams' token exchange. The zero value is ready.
type tokens struct {
	once sync.Once
	held *lru.Cache[[sha256.Size]byte, token]
	// services has the last token service that each repository named, which saves being refused first.
	services sync.Map
}

type token struct {
	value   string
	expires time.Time
}

// service is a Bearer challenge.
type service struct{ realm, name, scope string }

var challengeParameter = regexp.MustCompile(`(\w+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))`)

// parseChallenge returns the token service in a WWW-Authenticate field (RFC 9110, 11.6.1).
func parseChallenge(lines []string) (s service, ok bool) {
	for _, line := range lines {
		scheme, parameters, _ := strings.Cut(strings.TrimSpace(line), " ")
		if !strings.EqualFold(scheme, "Bearer") {
			continue
		}
		fields := map[string]*string{"realm": &s.realm, "service": &s.name, "scope": &s.scope}
		for _, m := range challengeParameter.FindAllStringSubmatch(parameters, 16) {
			if field := fields[strings.ToLower(m[1])]; field != nil && *field == "" {
				*field = strings.ReplaceAll(m[2], `\"`, `"`) + m[3]
			}
		}
		return s, s.realm != ""
	}
	return s, false
}

func isBearer(credential string) bool {
	return strings.HasPrefix(strings.ToLower(credential), "bearer ")
}

// send sends a request with a token for the scope, or with the credential itself to a
// registry that asks for no token. A token service's refusal stands for the registry's.
func (t *tokens) send(r *repo.Request, out *http.Request, credential, scope string) (*http.Response, error) {
	t.once.Do(func() { t.held, _ = lru.New[[sha256.Size]byte, token](4096) })
	key := sha256.Sum256(fmt.Appendf(nil, "%q %q %q", r.Base, credential, scope))
	try := func(authorization string) (*http.Response, error) {
		attempt := out.Clone(out.Context())
		if authorization != "" {
			attempt.Header.Set("Authorization", authorization)
		}
		return r.Engine.Fetch(attempt)
	}
	renew := func(s service) (*http.Response, error) {
		fresh, refusal, err := exchange(out.Context(), r, s, credential, strings.Fields(scope+" "+s.scope))
		if refusal != nil || err != nil {
			return refusal, err
		}
		t.held.Add(key, fresh)
		return try(fresh.value)
	}

	var resp *http.Response
	var err error
	if held, ok := t.held.Get(key); ok && time.Now().Before(held.expires) {
		resp, err = try(held.value)
	} else if known, ok := t.services.Load(r.Repo); ok && !isBearer(credential) && len(r.URLs) == 1 {
		if resp, err = renew(known.(service)); err != nil || resp.StatusCode >= 400 {
			t.services.Delete(r.Repo) // It may have moved, which the next request finds out.
		}
		return resp, err
	} else {
		resp, err = try(credential)
	}
	if err != nil || resp.StatusCode != http.StatusUnauthorized || isBearer(credential) {
		return resp, err
	}
	s, ok := parseChallenge(resp.Header["Www-Authenticate"])
	if !ok {
		return resp, nil
	}
	repo.Discard(resp)
	if s.scope == "" || s.scope == scope {
		s.scope = ""
		t.services.Store(r.Repo, s)
	}
	return renew(s)
}

// forScopes returns the Authorization for a request that can't be sent twice.
func (t *tokens) forScopes(r *repo.Request, l login) (string, error) {
	if isBearer(l.Credential) {
		return l.Credential, nil
	}
	root, _ := url.Parse(r.Base + "/v2/") // Base was parsed.
	resp, err := r.Engine.Fetch(r.Outgoing(r.Context(), http.MethodGet, root, nil))
	if err != nil {
		return "", err
	}
	repo.Discard(resp)
	s, ok := parseChallenge(resp.Header["Www-Authenticate"])
	if !ok {
		return l.Credential, nil
	}
	fresh, refusal, err := exchange(r.Context(), r, s, l.Credential, l.Scopes)
	if refusal != nil {
		repo.Discard(refusal) // The registry says so in its own words.
	}
	return fresh.value, err
}

// exchange trades a credential for a token.
func exchange(ctx context.Context, r *repo.Request, s service, credential string, scopes []string) (_ token, refusal *http.Response, err error) {
	u, err := url.Parse(s.realm)
	if err != nil || u.Host == "" || u.Scheme != "https" && r.URLs[0].Scheme == "https" {
		return token{}, nil, repo.Malformedf("the registry names a token service that is no URL, or that doesn't use HTTPS as the registry does")
	}
	form := u.Query()
	form["scope"] = scopes
	if s.name != "" {
		form.Set("service", s.name)
	}
	var out *http.Request
	if user, secret, ok := parseBasic(credential); ok && user == "" {
		maps.Copy(form, url.Values{"scope": {strings.Join(scopes, " ")}, "grant_type": {"refresh_token"}, "refresh_token": {secret}, "client_id": {"cobweb"}})
		out = r.Outgoing(ctx, http.MethodPost, u, []byte(form.Encode()))
		out.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	} else if u.RawQuery, out = form.Encode(), r.Outgoing(ctx, http.MethodGet, u, nil); credential != "" {
		out.Header.Set("Authorization", credential)
	}
	asked := time.Now()
	resp, err := r.Engine.Fetch(out)
	if err != nil || resp.StatusCode >= 400 {
		return token{}, resp, err
	}
	defer resp.Body.Close()
	var reply struct {
		Token       string `json:"token"`
		AccessToken string `json:"access_token"`
		ExpiresIn   int32  `json:"expires_in"`
	}
	err = json.NewDecoder(io.LimitReader(resp.Body, maxTokenReply)).Decode(&reply)
	value := cmp.Or(reply.Token, reply.AccessToken)
	if err != nil || value == "" {
		return token{}, nil, repo.Malformedf("the registry's token service answered %d, with no token", resp.StatusCode)
	}
	// A token outlives the revocation of its password, so it is used no longer than a grant.
	lifetime := min(time.Duration(cmp.Or(reply.ExpiresIn, 60))*time.Second/2, r.GrantLifetime)
	return token{"Bearer " + value, asked.Add(lifetime)}, nil, nil
}
