//go:build race

package rawconn

const raceDetector = true
