package rawconn

import "runtime"

// Batch is called ahead of a small write, and lets the other goroutines that are ready
// get as far. A write that has to wake its reader costs several times one that doesn't, and
// writes in a row wake it once. If no other is ready, Batch returns at once.
func Batch() { runtime.Gosched() }
