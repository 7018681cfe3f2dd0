package store

import (
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// readCached fills p from the page cache, or reports false. It can't block, so the scheduler
// isn't told. An ordinary read now and then has its processor handed to another thread,
// and then waits milliseconds for its turn.
func readCached(f *os.File, p []byte, offset int64) (whole bool) {
	raw, err := f.SyscallConn()
	if err != nil || len(p) == 0 {
		return false
	}
	_ = raw.Control(func(fd uintptr) { // A closed file fails the ordinary read too.
		part := unix.Iovec{Base: &p[0]}
		part.SetLen(len(p))
		// The offset goes as two words, of which a 64-bit kernel ignores the second.
		n, _, errno := syscall.RawSyscall6(unix.SYS_PREADV2, fd, uintptr(unsafe.Pointer(&part)), 1, uintptr(offset), uintptr(offset>>32), unix.RWF_NOWAIT)
		whole = errno == 0 && int(n) == len(p)
	})
	return whole
}
