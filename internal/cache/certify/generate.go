package certify

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/drand/kyber"
	"github.com/drand/kyber/share/dkg"
	"github.com/drand/kyber/sign/schnorr"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// deal is a dkg.DealBundle on the wire. Its sender is known from the stream.
type deal struct {
	Shares  []dkg.Deal `cbor:"1,keyasint"`
	Commits [][]byte   `cbor:"2,keyasint"`
}

var errBadDeal = errors.New("a certifier dealt shares that don't match its commitments; nothing has changed, so leave it out or try again")

// generate runs Pedersen's key generation, or its resharing, and has every member
// sign the outcome, which shows that all were dealt from the same polynomials.
func (c *ceremony) generate(ctx context.Context, waiting func([]string)) (*roster, error) {
	suite := keyGroup().(dkg.Suite)
	secret := suite.Scalar().Pick(suite.RandomStream())
	hellos, err := c.exchange(ctx, stepHello, encodePoints(suite.Point().Mul(secret, nil))[0], c.plan.Members, waiting)
	if err != nil {
		return nil, err
	}
	session := sha256.Sum256(append(slices.Clone(c.id), bytes.Join(hellos, nil)...))
	c.mu.Lock()
	c.session = session[:]
	c.mu.Unlock()

	cfg, err := c.configure(suite, secret, hellos)
	if err != nil {
		return nil, err
	}
	key, err := c.dealShares(ctx, cfg)
	if err != nil {
		return nil, err
	}
	r := &roster{Epoch: 1, Members: c.plan.Members, Commits: encodePoints(key.Commits...)}
	if old := c.plan.Old; old != nil {
		if r.Epoch = old.Epoch + 1; !bytes.Equal(old.Commits[0], r.Commits[0]) {
			return nil, errBadDeal
		}
	}
	own, err := key.Share.V.MarshalBinary()
	if err != nil {
		return nil, err
	}
	// Saved before it signs: once it has, the others may finish without this node.
	if err := c.update(func(st *state) { st.Pending = append(slices.Clip(st.Pending), own) }); err != nil {
		return nil, err
	}
	if r.Signature, err = c.signRoster(ctx, r, own); err != nil {
		return nil, err
	}
	return r, c.adopt(r)
}

func (c *ceremony) configure(suite dkg.Suite, secret kyber.Scalar, hellos [][]byte) (*dkg.Config, error) {
	keys, err := decodePoints(hellos)
	if err != nil {
		return nil, fmt.Errorf("a certifier sent a malformed key: %w", err)
	}
	cfg := &dkg.Config{Suite: suite, Longterm: secret, Threshold: c.plan.Threshold, Nonce: c.session, Auth: schnorr.NewScheme(suite)}
	old := c.plan.Old
	for i, id := range c.plan.Members {
		cfg.NewNodes = append(cfg.NewNodes, dkg.Node{Index: uint32(i), Public: keys[i]})
		if old != nil && slices.Contains(old.Members, id) {
			cfg.OldNodes = append(cfg.OldNodes, dkg.Node{Index: uint32(slices.Index(old.Members, id)), Public: keys[i]})
		}
	}
	if old == nil {
		return cfg, nil
	}
	cfg.OldThreshold = old.threshold()
	if cfg.PublicCoeffs, err = decodePoints(old.Commits); err != nil {
		return nil, err
	}
	if i := slices.Index(old.Members, c.self()); i >= 0 {
		held := c.state.Load().Share
		if held == nil {
			return nil, errors.New("this certifier has lost its share; replace it without naming it, then add it again")
		}
		cfg.Share = &dkg.DistKeyShare{Commits: cfg.PublicCoeffs}
		cfg.Share.Share, err = decodeShare(i, held)
	}
	return cfg, err
}

func (c *ceremony) dealShares(ctx context.Context, cfg *dkg.Config) (*dkg.DistKeyShare, error) {
	generator, err := dkg.NewDistKeyHandler(cfg)
	if err != nil {
		return nil, err
	}
	dealers := c.plan.dealers()
	var own []byte
	if slices.Contains(dealers, c.self()) {
		bundle, err := generator.Deals()
		if err != nil {
			return nil, err
		}
		if own, err = link.Marshal(deal{bundle.Deals, encodePoints(bundle.Public...)}); err != nil {
			return nil, err
		}
	}
	heard, err := c.exchange(ctx, stepDeal, own, dealers, nil)
	if err != nil {
		return nil, err
	}
	bundles := make([]*dkg.DealBundle, len(heard))
	for i, data := range heard {
		var d deal
		if link.Unmarshal(data, &d) != nil {
			return nil, errBadDeal
		}
		// The generator has filled in OldNodes for a new key. They are in dealers' order.
		bundles[i] = &dkg.DealBundle{DealerIndex: cfg.OldNodes[i].Index, Deals: d.Shares, SessionID: c.session}
		if bundles[i].Public, err = decodePoints(d.Commits); err != nil {
			return nil, errBadDeal
		}
	}
	if complaints, err := generator.ProcessDeals(bundles); err != nil || complaints != nil {
		return nil, errBadDeal
	}
	result, _, err := generator.ProcessResponses(nil)
	if err != nil || result == nil || len(result.QUAL) != len(c.plan.Members) {
		return nil, errBadDeal
	}
	return result.Key, nil
}

func (c *ceremony) signRoster(ctx context.Context, r *roster, own []byte) ([]byte, error) {
	part, err := (&state{Roster: r, Share: own}).sign(c.self(), r.message())
	if err != nil {
		return nil, err
	}
	parts, err := c.exchange(ctx, stepSign, part, r.Members, nil)
	if err != nil {
		return nil, err
	}
	for i, part := range parts {
		if !r.validShare(r.Members[i], r.message(), part) {
			return nil, fmt.Errorf("%s ended up with another key; nothing has changed, so run the command on every certifier again", c.nameOf(r.Members[i]))
		}
	}
	return r.combine(r.message(), parts)
}
