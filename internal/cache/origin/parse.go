package origin

import (
	"errors"
	"net/url"
	"strings"
)

// ParseUpstream reads the value of --upstream-proxy. It returns nil for none.
func ParseUpstream(text string) (*url.URL, error) {
	if text == "" {
		return nil, nil
	}
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil {
		// The parser's message would quote the password.
		return nil, errors.New("--upstream-proxy is not a URL: write http://[USER:PASSWORD@]HOST:PORT, with punctuation in the password escaped as %XX")
	}
	return u, nil
}
