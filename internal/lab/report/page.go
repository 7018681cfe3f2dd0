package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
)

//go:embed page.html
var pageTemplate string

// colours is the number of policy colours in the page's style sheet.
const colours = 8

// WriteHTML writes the report as one page that needs no script and no other file.
func (r Report) WriteHTML(w io.Writer) error {
	// A simulated result has the colour of the live one before it, and dashes.
	columns := 1 + min(len(r.Simulated), 1)
	style := func(i int) string { return fmt.Sprintf("c%d dash%d", i/columns%colours, i%columns) }
	page, err := template.New("page").Funcs(template.FuncMap{"style": style}).Parse(pageTemplate)
	if err != nil {
		return err
	}
	verdict := r.verdict()
	r = r.sideBySide()
	var charts []chart
	for _, p := range r.plots() {
		if c, ok := p.draw(r.Results); ok {
			charts = append(charts, c)
		}
	}
	return page.Execute(w, map[string]any{
		"Report": r, "Setting": r.Setting.lines(), "Verdict": verdict, "Rows": r.rows(), "Charts": charts,
	})
}

func (r Report) plots() []plot {
	overTime := func(title string, value func(Moment) float64) plot {
		return plot{title: title, xLabel: "seconds", warmup: r.Setting.WarmupSeconds, points: func(result Result) (points []xy) {
			for _, m := range result.Timeline {
				if m.Requests > 0 {
					points = append(points, xy{m.Second, value(m)})
				}
			}
			return points
		}}
	}
	byRank := func(title string, value func(Rank) *float64) plot {
		return plot{title: title, xLabel: "popularity rank", logX: true, points: func(result Result) (points []xy) {
			for _, rank := range result.Ranks {
				if v := value(rank); v != nil {
					points = append(points, xy{float64(rank.From), *v})
				}
			}
			return points
		}}
	}
	return []plot{
		overTime("Mean hops", func(m Moment) float64 { return m.MeanHops }),
		overTime("Origin requests a second", func(m Moment) float64 { return m.OriginRate }),
		overTime("Mean latency, ms", func(m Moment) float64 { return m.MeanLatency }),
		{title: "Requests answered within a time, %", xLabel: "milliseconds", logX: true, points: func(result Result) (points []xy) {
			for i, ms := range result.Latency.Percentiles {
				points = append(points, xy{ms, float64(i)}, xy{ms, float64(i + 1)})
			}
			return points
		}},
		byRank("Level (0 is on every node)", func(rank Rank) *float64 { return rank.Level }),
		byRank("Copies of an object", func(rank Rank) *float64 { return &rank.Copies }),
	}
}
