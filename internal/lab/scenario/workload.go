package scenario

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

func (f Flags) workload(d Defaults, nodes int, warn func(...string)) (*workload.Workload, error) {
	spec := workload.Spec{
		Objects: given(f.Objects, d.Objects), Requests: given(f.Requests, d.Requests), Rate: given(f.Rate, d.Rate),
		Zipf: f.Zipf, MedianSize: int64(f.MedianSize), SizeSigma: f.SizeSigma, MaxSize: int64(f.MaxSize), Seed: f.Seed,
	}
	if err := f.checkSources(); err != nil {
		return nil, err
	}
	switch {
	case f.Log != "":
		if spec.Requests = given(f.Requests, 0); d.LogPace {
			spec.Rate = given(f.Rate, 0)
		}
		w, summary, err := workload.Replay(f.Log, spec)
		warn(summary.Warning())
		return w, err
	case f.Site != "":
		return workload.Folder(f.Site, spec)
	case f.Graph != "" || f.Workload == "surfers":
		g, err := f.graph(spec, warn)
		if err != nil {
			return nil, err
		}
		return workload.Surfing(g, spec), nil
	}
	switch f.Workload {
	case "", "zipf":
		return workload.Zipf(spec), nil
	case "flash":
		return workload.Flash(spec), nil
	case "reversal":
		return workload.Reversal(spec), nil
	case "changing":
		return workload.Changing(spec), nil
	case "days":
		return workload.Days(spec), nil
	case "packages":
		return workload.Packages(spec), nil
	case "churn":
		return workload.Churn(spec, nodes), nil
	}
	return nil, fmt.Errorf("--workload can't be %q: choose from zipf, flash, reversal, changing, churn, days, packages and surfers, or replay a log with --log", f.Workload)
}

// checkSources refuses flags that a file would silently overrule.
func (f Flags) checkSources() error {
	switch files := min(len(f.Log), 1) + min(len(f.Site), 1) + min(len(f.Graph), 1); {
	case files > 1:
		return errors.New("give only one of --log, --site and --graph")
	case files == 1 && f.Objects != nil:
		return errors.New("--log, --site and --graph bring their own objects: leave out --objects")
	case f.Log != "" && f.Workload != "", f.Site != "" && cmp.Or(f.Workload, "zipf") != "zipf", f.Graph != "" && cmp.Or(f.Workload, "surfers") != "surfers":
		return fmt.Errorf("--log, --site and --graph bring their own requests: leave out --workload %s", f.Workload)
	}
	return nil
}

func (f Flags) graph(spec workload.Spec, warn func(...string)) (*sitegraph.Graph, error) {
	if f.Graph != "" {
		g, warnings, err := sitegraph.ReadFile(f.Graph, spec.MedianSize)
		warn(warnings...)
		return g, err
	}
	g, _, err := sitegraph.RMAT{
		Pages: spec.Objects, Links: cmp.Or(f.Links, 4*spec.Objects), Communities: f.Communities, Noise: f.Noise, Seed: spec.Seed,
	}.Generate()
	return g, err
}
