//go:build linux || darwin || freebsd

package doctor

import "syscall"

func freeSpace(dir string) (int64, error) {
	var s syscall.Statfs_t
	err := syscall.Statfs(dir, &s)
	return int64(s.Bavail) * int64(s.Bsize), err //nolint:unconvert // The fields' types vary by system.
}
