//go:build !race

package rawconn

const raceDetector = false
