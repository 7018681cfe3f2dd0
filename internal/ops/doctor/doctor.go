// Package doctor judges a node and its surroundings, and says what to do about
// each fault that it finds.
package doctor

import (
	"fmt"
	"io"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
)

// Level is how bad a finding is.
type Level string

// A warning costs efficiency or may bite later; a failure is biting now.
const (
	OK      Level = "ok"
	Warning Level = "warning"
	Failure Level = "failure"
)

// Finding is the outcome of one check. Unless it is OK, it ends with the cure.
type Finding struct {
	Check   string `json:"check"`
	Level   Level  `json:"level"`
	Message string `json:"message"`
}

// Report is the outcome of all the checks.
type Report struct {
	// Running tells whether there was a node to examine, or only its settings.
	Running  bool      `json:"running"`
	Findings []Finding `json:"findings"`
}

// Add records a finding.
func (r *Report) Add(check string, level Level, format string, args ...any) {
	r.Findings = append(r.Findings, Finding{check, level, fmt.Sprintf(format, args...)})
}

// otherwise records that all is well, unless the check has found something.
func (r *Report) otherwise(check, format string, args ...any) {
	if !slices.ContainsFunc(r.Findings, func(f Finding) bool { return f.Check == check }) {
		r.Add(check, OK, format, args...)
	}
}

// Failed reports whether any finding is a failure.
func (r *Report) Failed() bool {
	return slices.ContainsFunc(r.Findings, func(f Finding) bool { return f.Level == Failure })
}

// WriteText prints the report for people.
func (r *Report) WriteText(w io.Writer) error {
	for _, f := range r.Findings {
		if _, err := fmt.Fprintf(w, "%-8s %-9s %s\n", plain.Text(string(f.Level)), plain.Text(f.Check), plain.Text(f.Message)); err != nil {
			return err
		}
	}
	return nil
}
