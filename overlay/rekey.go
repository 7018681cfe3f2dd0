package overlay

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cobweb-proxy/cobweb/overlay/internal/keyring"
)

// Rekeying tells what became of each node, by name, when the secret changed.
type Rekeying struct {
	// Changed have the new secret.
	Changed []string `json:"changed"`
	// Pending may have it, and get it when they next reach a node that does.
	Pending []string `json:"pending"`
	// ShutOut need a new invite to come back.
	ShutOut []string `json:"shut_out"`
}

// Rekey gives the cluster a new secret, which voids every earlier invite. The
// nodes that answer now get it, except those in shutOut. Nodes that are down are
// shut out too, except those in keep. Both lists hold names or IDs. Connections
// between the nodes that stay are not interrupted.
func (o *Overlay) Rekey(ctx context.Context, shutOut, keep []string) (Rekeying, error) {
	if o.usesSecretFile() {
		return Rekeying{}, errors.New("this cluster's secret comes from --secret-file; to change it, put a new file on the nodes that stay")
	}
	names, stays := map[string]string{}, map[string]bool{}
	for _, p := range o.Known() {
		names[p.ID], stays[p.ID] = p.Name, p.Connected
	}
	for _, r := range o.listRing(ctx) {
		names[r.ID], stays[r.ID] = r.Name, true
	}
	for i, given := range slices.Concat(keep, shutOut) {
		id, err := identify(names, given)
		if err != nil {
			return Rekeying{}, err
		}
		stays[id] = i < len(keep)
	}
	if !stays[o.id.String()] {
		return Rekeying{}, errors.New("a node cannot shut itself out; run the command on a node that stays")
	}
	if err := ctx.Err(); err != nil {
		return Rekeying{}, err
	}
	var grantees []string
	for id := range names {
		if stays[id] {
			grantees = append(grantees, id)
		}
	}
	next := o.secret.Load().Successor(grantees)
	if err := o.adopt(next); err != nil {
		return Rekeying{}, err
	}
	o.await(ctx, 5*time.Second, func() bool {
		return o.everySession(func(s *session) bool { return !next.Version().After(s.secretVersion) })
	})
	changed := map[string]bool{}
	for _, r := range o.listRing(ctx) {
		changed[r.ID] = r.SecretVersion == next.Version()
	}
	if o.secret.Load() != next {
		return Rekeying{}, errors.New("another node changed the secret at the same moment; run the command again")
	}
	result := Rekeying{Changed: []string{}, Pending: []string{}, ShutOut: []string{}}
	for id, name := range names {
		list := &result.ShutOut
		if changed[id] {
			list = &result.Changed
		} else if stays[id] {
			list = &result.Pending
		}
		*list = append(*list, name)
		slices.Sort(*list)
	}
	return result, nil
}

// identify finds the ID of the one node with the given name or ID.
func identify(names map[string]string, given string) (string, error) {
	var ids []string
	for id, name := range names {
		if given == id || given == name {
			ids = append(ids, id)
		}
	}
	switch len(ids) {
	case 0:
		return "", fmt.Errorf(`no node is called %q; "cobweb status" lists the names`, given)
	case 1:
		return ids[0], nil
	}
	slices.Sort(ids)
	return "", fmt.Errorf("%d nodes are called %q; give one of their IDs: %v", len(ids), given, ids)
}

// listedNode is a node's answer to a listing of the whole ring.
type listedNode struct {
	ID            string          `cbor:"1,keyasint"`
	Name          string          `cbor:"2,keyasint"`
	SecretVersion keyring.Version `cbor:"3,keyasint"`
}

func (o *Overlay) describeSelf(context.Context, struct{}) listedNode {
	self := o.View().Self
	return listedNode{ID: self.ID, Name: self.Name, SecretVersion: o.secret.Load().Version()}
}

func (o *Overlay) listRing(ctx context.Context) []listedNode {
	return slices.DeleteFunc(o.listing.Ask(ctx, 5*time.Second, struct{}{}), func(r listedNode) bool {
		_, err := peer.Decode(r.ID)
		return err != nil
	})
}
