package node

import (
	"fmt"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/internal/cache/outage"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

type outageSection struct {
	admin.Note
	Origins []outage.Outage `json:"origins"`
}

// maxOutageWarnings keeps a lost uplink from burying the rest of a report.
const maxOutageWarnings = 10

// reportOutages is the part of status and doctor that names failing origins.
func (n *Node) reportOutages() any {
	s := outageSection{Origins: n.engine.Outages()}
	if len(s.Origins) == 0 {
		return nil
	}
	cure := "stored copies are served where HTTP allows, and with --offline also where it doesn't"
	if n.cfg.Offline {
		cure = "stored copies are served meanwhile"
	}
	for _, o := range s.Origins[:min(len(s.Origins), maxOutageWarnings)] {
		s.Warnings = append(s.Warnings, fmt.Sprintf("the origin %s has been %s for %s; %s", plain.Text(o.Origin), o.Kind, time.Since(o.Since).Round(time.Second), cure))
	}
	if more := len(s.Origins) - maxOutageWarnings; more > 0 {
		s.Warnings = append(s.Warnings, fmt.Sprintf("%d more origins are failing; check the uplink", more))
	}
	return s
}
