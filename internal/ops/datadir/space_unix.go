//go:build linux || darwin || freebsd

package datadir

import "syscall"

func space(dir string) (free, total int64, err error) {
	var s syscall.Statfs_t
	err = syscall.Statfs(dir, &s)
	return int64(s.Bavail) * int64(s.Bsize), int64(s.Blocks) * int64(s.Bsize), err //nolint:unconvert // The fields' types vary by system.
}
