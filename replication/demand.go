package replication

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	// The demand is saved every saveEvery if it has changed, and when the node stops.
	saveEvery = 10 * time.Minute
	// Its file takes at most 1/demandShare of the disk.
	demandShare = 512
	demandMagic = "cobweb demand format 1\n"
)

// remembering is an Active whose knowledge of demand outlasts a restart.
type remembering interface {
	Demand(objects int) control.Demand
	Restore(control.Demand)
}

// loadDemand gives the policy what was saved. Without it the policy only has to
// learn again, so no fault of the file stops the node.
func (l *Loop) loadDemand() {
	policy, ok := l.policy.(remembering)
	if !ok || l.cfg.DemandFile == "" {
		return
	}
	var d control.Demand
	data, err := os.ReadFile(l.cfg.DemandFile)
	if err == nil {
		body, ours := bytes.CutPrefix(data, []byte(demandMagic))
		if err = link.Unmarshal(body, &d); err == nil && !ours {
			err = errors.New("it has another format")
		}
	}
	if err == nil {
		policy.Restore(d)
	} else if !errors.Is(err, fs.ErrNotExist) {
		l.cfg.Log.Warn("the record of demand can't be read, so the node will learn it again", "file", l.cfg.DemandFile, "error", err)
	}
}

// saveDemand is called by Run, with the lock held.
func (l *Loop) saveDemand() {
	policy, ok := l.policy.(remembering)
	if !ok || l.cfg.DemandFile == "" {
		return
	}
	d := policy.Demand(int(l.cfg.Settings.Room / demandShare / control.ObjectDemandBytes))
	host{l}.unlocked(func() {
		data, err := link.Marshal(d)
		if sum := crc32.ChecksumIEEE(data); err == nil && sum != l.savedSum && len(d.Objects) > 0 {
			if err = atomicfile.Write(l.cfg.DemandFile, append([]byte(demandMagic), data...), 0o600); err == nil {
				l.savedSum = sum
			}
		}
		if err != nil {
			l.cfg.Log.Debug("the record of demand wasn't saved", "error", err)
		}
	})
}
