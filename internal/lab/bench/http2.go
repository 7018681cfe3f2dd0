//go:build linux

package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"time"
)

// streams is how many of a job's requests share one HTTP/2 connection.
const streams = 8

var h2loadData = regexp.MustCompile(`\((\d+)\) data`)

// runH2load asks for one object over HTTP/2, and checks each status and the total of bytes.
func (r *rig) runH2load(j job) (s sample, err error) {
	log := filepath.Join(r.dir, "h2load.log")
	defer os.Remove(log)
	out, err := runOnce(exec.CommandContext(r.ctx, "h2load", fmt.Sprint("-c", j.connections/streams), fmt.Sprint("-m", streams),
		fmt.Sprintf("-D%.0f", r.Duration.Seconds()), "--npn-list=h2", "--log-file", log,
		"-H", ":authority: "+r.origin.host(), "https://"+j.target.addr+j.series.path(0)))
	if err != nil {
		return s, err
	}
	lines, err := os.ReadFile(log)
	if err != nil {
		return s, err
	}
	var waits []time.Duration
	for line := range bytes.Lines(lines) {
		cells := bytes.Fields(line) // The start, the status, and the microseconds taken.
		if len(cells) != 3 || string(cells[1]) != "200" {
			return s, fmt.Errorf("h2load logged %q", line)
		}
		micros, _ := strconv.Atoi(string(cells[2]))
		waits = append(waits, time.Duration(micros)*time.Microsecond)
	}
	var received int64
	if match := h2loadData.FindSubmatch(out); match != nil {
		received, _ = strconv.ParseInt(string(match[1]), 10, 64)
	}
	if len(waits) == 0 || received < int64(len(waits))*j.size {
		return s, fmt.Errorf("h2load printed %q", out)
	}
	slices.Sort(waits)
	return sample{requests: float64(len(waits)), elapsed: r.Duration, p50: waits[len(waits)/2], p99: waits[len(waits)*99/100]}, nil
}
