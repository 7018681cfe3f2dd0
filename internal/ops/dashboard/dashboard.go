// Package dashboard is the admin port's web page. It is plain files with no
// build step, and loads nothing from anywhere else. Its scripts only ever put
// data into the page as text nodes.
package dashboard

import (
	"embed"
	"net/http"
)

//go:embed index.html assets
var files embed.FS

// Handler serves the page at / and its files under /assets/.
func Handler() http.Handler { return http.FileServerFS(files) }
