package main

import (
	"bytes"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
	"github.com/cobweb-proxy/cobweb/internal/lab/scenario"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
	"github.com/cobweb-proxy/cobweb/replication/site"
)

type planCmd struct {
	scenario.PlanFlags
	Policy  siteplan.Policy `embed:"" group:"Policy"`
	Picture string          `placeholder:"FILE.svg" type:"path" help:"Also draw the groups and the nodes' shares."`
	reportFlags
}

func (*planCmd) Help() string {
	return `Nothing is fetched and no node is needed. To carry a plan out, see 'cobweb site add'.

    cobweb plan --graph site.xml --select community-pr --picture site.svg
    cobweb plan --graph site.xml --log access.log --select bundle-markov --nodes 8 --disk 2GiB`
}

func (c *planCmd) Run(out *console) error {
	if _, err := c.Policy.Resolve(); err != nil {
		return usageError{err}
	}
	if c.Picture != "" && !strings.EqualFold(filepath.Ext(c.Picture), ".svg") {
		return usageError{fmt.Errorf("--picture %s: the picture is SVG, so end its name in .svg", c.Picture)}
	}
	problem, warnings, err := c.Problem()
	if err != nil {
		return err
	}
	plan, err := site.Plan(problem, c.Policy)
	if err != nil {
		return err
	}
	report := siteplan.NewReport(problem, plan, warnings)
	warn(out, report.Warnings)
	if c.Picture != "" {
		var svg bytes.Buffer
		_ = siteplan.WritePicture(&svg, problem, plan) // A Buffer never fails.
		if err := atomicfile.Write(c.Picture, svg.Bytes(), 0o644); err != nil {
			return err
		}
	}
	if c.JSON {
		return out.json(report)
	}
	return report.WriteTable(out.Out)
}
