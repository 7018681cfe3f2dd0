package node

import (
	"context"
	"net/http"

	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

// startRekey lets the admin API change the cluster's secret.
func (n *Node) startRekey(context.Context) error {
	n.admin.Change("rekey", admin.Func(func(r *http.Request) (any, error) {
		var request struct {
			ShutOut []string `json:"shut_out"`
			Keep    []string `json:"keep"`
		}
		if err := admin.Decode(r, &request); err != nil {
			return nil, err
		}
		result, err := n.overlay.Rekey(r.Context(), request.ShutOut, request.Keep)
		if err != nil {
			return nil, admin.Errorf(http.StatusConflict, "%v", err)
		}
		return result, nil
	}))
	return nil
}
