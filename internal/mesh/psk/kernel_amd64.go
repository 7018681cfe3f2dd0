//go:build !purego

package psk

import "golang.org/x/sys/cpu"

// kernels lists those that this processor can run, the fastest first.
func kernels() (usable []kernel) {
	if cpu.X86.HasAVX512VL && cpu.X86.HasAVX2 {
		usable = append(usable, groupsAVX512)
	}
	if cpu.X86.HasAVX2 {
		usable = append(usable, groupsAVX2)
	}
	return usable
}

//go:noescape
func groupsAVX2(dst, src *byte, groups int, state *diagonals)

// groupsAVX512 is groupsAVX2 with an instruction that rotates.
//
//go:noescape
func groupsAVX512(dst, src *byte, groups int, state *diagonals)
