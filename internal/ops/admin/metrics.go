package admin

import (
	"iter"

	"github.com/prometheus/client_golang/prometheus"
)

// Counter exports cobweb_NAME, read at each scrape. The name ends in _total and
// uses base units. Labels are fixed names and values in turn, which keeps them
// bounded: call again with the same name and help for each further value.
func (s *Server) Counter(name, help string, read func() float64, labels ...string) {
	s.metrics.MustRegister(prometheus.NewCounterFunc(prometheus.CounterOpts(options(name, help, labels)), read))
}

// Gauge exports cobweb_NAME as Counter does, for a value that can fall.
func (s *Server) Gauge(name, help string, read func() float64, labels ...string) {
	s.metrics.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts(options(name, help, labels)), read))
}

// Counters exports a counter for each value of a label that isn't known beforehand.
func (s *Server) Counters(name, help, label string, values iter.Seq2[string, float64]) {
	s.metrics.MustRegister(counters{prometheus.NewDesc("cobweb_"+name, help, []string{label}, nil), values})
}

type counters struct {
	desc   *prometheus.Desc
	values iter.Seq2[string, float64]
}

func (c counters) Describe(out chan<- *prometheus.Desc) { out <- c.desc }

func (c counters) Collect(out chan<- prometheus.Metric) {
	for label, value := range c.values {
		if m, err := prometheus.NewConstMetric(c.desc, prometheus.CounterValue, value, label); err == nil {
			out <- m
		}
	}
}

func options(name, help string, labels []string) prometheus.Opts {
	opts := prometheus.Opts{Namespace: "cobweb", Name: name, Help: help, ConstLabels: prometheus.Labels{}}
	for i := 0; i < len(labels); i += 2 {
		opts.ConstLabels[labels[i]] = labels[i+1]
	}
	return opts
}
