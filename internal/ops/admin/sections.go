package admin

import (
	"context"
	"encoding/json"
	"maps"
)

// Note is the part of a section that is shown to people. Embed it in the value
// of a section: commands and the dashboard print it, and --json has the rest.
type Note struct {
	// Summary is a sentence or two.
	Summary string `json:"summary,omitempty"`
	// Warnings each name something wrong, and what to do about it.
	Warnings []string `json:"warnings,omitempty"`
}

// Sections are the features' parts of a report, by name.
type Sections map[string]json.RawMessage

// Status adds a section to the node's status. The function must be quick, and
// returns a struct that embeds Note, or nil to be left out.
func (s *Server) Status(name string, section func() any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.status[name] = section
}

// Explain adds a section to the explanation of a cache key, as Status does. The
// function may ask peers, until the context ends.
func (s *Server) Explain(name string, section func(ctx context.Context, key string) any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.explain[name] = section
}

// StatusSections collects what was added with Status.
func (s *Server) StatusSections() Sections {
	return collect(s, s.status, func(section func() any) any { return section() })
}

// ExplainSections collects what was added with Explain.
func (s *Server) ExplainSections(ctx context.Context, key string) Sections {
	return collect(s, s.explain, func(section func(context.Context, string) any) any { return section(ctx, key) })
}

func collect[F any](s *Server, added map[string]F, call func(F) any) Sections {
	s.mu.Lock()
	added = maps.Clone(added)
	s.mu.Unlock()
	sections := Sections{}
	for name, section := range added {
		data, err := json.Marshal(call(section))
		if err != nil {
			// One section's NaN must not take the whole report with it.
			data, _ = json.Marshal(Note{Summary: "not available: " + err.Error()})
		}
		if string(data) != "null" {
			sections[name] = data
		}
	}
	return sections
}
