package accesslog

import (
	"fmt"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/textfile"
)

// Entry is one request read from a log.
type Entry struct {
	Time           time.Time
	Client, Method string
	// URL is absolute in a proxy's log, and a path in a web server's.
	URL    string
	Status int
	// Bytes is the size of the reply, and zero when the log doesn't give it.
	Bytes int64
}

// Read calls use with each request in a log, in the file's order. Each line may
// be in Common, Combined, Squid's native or Cobweb's JSON format; the others are
// skipped and counted. A log without any request is an error.
func Read(path string, use func(Entry) error) (textfile.Summary, error) {
	summary, err := textfile.Lines(path, func(line string) error {
		entry, err := parseLine(line)
		if err != nil {
			return textfile.Skip(err)
		}
		return use(entry)
	})
	if err == nil && summary.Lines == 0 {
		err = fmt.Errorf("%s: the log holds no requests", path)
	}
	return summary, err
}
