// Package stack spares a short-lived goroutine the copying of its stack.
package stack

import "runtime"

// Grow makes the stack large enough for a request. Called while there are few frames to
// move, it replaces two or three growths that would each walk and copy many.
//
//go:noinline
func Grow() {
	var room [5 << 10]byte
	runtime.KeepAlive(&room)
}
