// Package process tunes and reports on the process as a whole. That is for the
// binary to do: a node that is embedded leaves its host's process alone.
package process

import (
	"net"
	"os"
)

// Notify tells systemd of a change of state, if it started the process and asked to know.
func Notify(state string) {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return
	}
	if conn, err := net.Dial("unixgram", socket); err == nil {
		_, _ = conn.Write([]byte(state))
		_ = conn.Close()
	}
}
