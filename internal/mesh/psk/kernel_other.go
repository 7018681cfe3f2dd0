//go:build !amd64 || purego

package psk

func kernels() []kernel { return nil }
