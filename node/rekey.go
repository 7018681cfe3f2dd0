package node

import (
	"context"
	"net/http"

	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

// startRekey lets the admin API change the cluster's secret.
func (n *Node) startRekey(context.Context) error {
	type request struct {
		ShutOut []string `json:"shut_out"`
		Keep    []string `json:"keep"`
	}
	n.admin.Change("rekey", admin.Call(func(ctx context.Context, r request) (any, error) {
		result, err := n.overlay.Rekey(ctx, r.ShutOut, r.Keep)
		if err != nil {
			return nil, admin.Errorf(http.StatusConflict, "%v", err)
		}
		return result, nil
	}))
	return nil
}
