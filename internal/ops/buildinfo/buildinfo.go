// Package buildinfo tells which version of Cobweb is running.
package buildinfo

import (
	"fmt"
	"runtime"
	"runtime/debug"
)

// Version is the release. scripts/package.sh reads it from this line.
const Version = "0.1.0"

// Describe adds the commit, where the build recorded one, and the platform.
func Describe() string {
	commit := ""
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, s := range info.Settings {
			if s.Key == "vcs.revision" {
				commit = fmt.Sprintf("commit %.12s, ", s.Value)
			}
		}
	}
	return fmt.Sprintf("%s (%s%s, %s/%s)", Version, commit, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
