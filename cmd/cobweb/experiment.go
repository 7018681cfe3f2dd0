package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
	"github.com/cobweb-proxy/cobweb/internal/lab/report"
	"github.com/cobweb-proxy/cobweb/internal/lab/scenario"
)

// experimentFlags are the flags of both emulate and simulate.
type experimentFlags struct {
	scenario.Flags
	reportFlags
	HTML string `placeholder:"FILE" type:"path" help:"Also write the report, with charts, as one HTML page."`
}

func (f experimentFlags) build(d scenario.Defaults) (*scenario.Scenario, error) {
	if f.HTML != "" {
		// Found out now, not after a long run.
		if dir, err := os.Stat(filepath.Dir(f.HTML)); err != nil || !dir.IsDir() {
			return nil, usageError{fmt.Errorf("--html: there is no folder %s", filepath.Dir(f.HTML))}
		} else if file, err := os.Stat(f.HTML); err == nil && !file.Mode().IsRegular() {
			return nil, usageError{fmt.Errorf("--html: %s is not a file: give a name such as report.html", f.HTML)}
		}
	}
	s, err := f.Build(d)
	if err != nil {
		return nil, usageError{err}
	}
	return s, nil
}

func (f experimentFlags) present(r report.Report, out *console) (err error) {
	if f.JSON {
		err = out.json(r)
	} else {
		err = r.WriteTable(out.Out)
	}
	if err != nil || f.HTML == "" {
		return err
	}
	var page bytes.Buffer
	if err := r.WriteHTML(&page); err != nil {
		return err
	}
	return atomicfile.Write(f.HTML, page.Bytes(), 0o644)
}
