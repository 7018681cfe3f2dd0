package node

import (
	"fmt"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

// capacityNote warns of settings that the cluster's disks can't honour. It is nil if there is none.
func (n *Node) capacityNote() any {
	view := n.network.View()
	homes := view.Local().Homes(0, n.cfg.MinCopies)
	var warning string
	switch {
	case n.cfg.Disk == 0 && !slices.ContainsFunc(view.Peers, func(m ring.Member) bool { return m.Stores() }):
		warning = "no running node has a disk, so nothing is cached: start one that has, or raise --disk"
	case n.cfg.Disk == 0 && view.Partition("").Share() > 0:
		warning = "disk sizes are ignored under --certify-key or beside a node of release 0.1, so this node is home to URLs that it can't store: give it a --disk"
	case n.cfg.Policy == "cobweb" && len(homes) < n.cfg.MinCopies && homes[0].Stores():
		warning = fmt.Sprintf("--min-copies is %d, but the nodes that can hold a copy number %d: add nodes, or lower it", n.cfg.MinCopies, len(homes))
	default:
		return nil
	}
	return admin.Note{Warnings: []string{warning}}
}
