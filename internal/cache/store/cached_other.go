//go:build !linux

package store

import "os"

func readCached(*os.File, []byte, int64) (whole bool) { return false }
