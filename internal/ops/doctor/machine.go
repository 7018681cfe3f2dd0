package doctor

import (
	"errors"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/localnet"
	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/ops/datadir"
)

// Port is an address that a node listens on, and the flag that sets it.
type Port struct{ Flag, Addr string }

// FreePorts checks that a node that isn't running could have its ports.
func (r *Report) FreePorts(wanted ...Port) {
	var free []string
	for _, p := range wanted {
		if p.Addr == "" {
			continue
		}
		l, err := net.Listen("tcp", p.Addr)
		if err != nil {
			r.Add("ports", Failure, "%v", localnet.ExplainListen(p.Flag, p.Addr, err))
			continue
		}
		// Held to the end, so that one port given twice is found.
		defer l.Close()
		free = append(free, p.Addr)
	}
	r.otherwise("ports", "%s are free", strings.Join(free, ", "))
}

// Exposure checks that the addresses suit those who are meant to use them.
// forOthers is set if the settings admit any client beyond loopback.
func (r *Report) Exposure(proxy, admin string, forOthers bool) {
	switch {
	case forOthers && onLoopback(proxy):
		r.Add("access", Warning, "other machines are allowed, but can't reach %s: listen on every interface with --listen :PORT", proxy)
	case !forOthers && !onLoopback(proxy):
		r.Add("access", Warning, "other machines can reach %s, but all are refused: name their network with --allow-client", proxy)
	}
	if !onLoopback(admin) {
		r.Add("access", Warning, "whoever can reach %s sees the popular URLs: firewall it, or keep --admin-listen on loopback", admin)
	}
	r.otherwise("access", "the clients that are allowed can reach %s", proxy)
}

func onLoopback(addr string) bool {
	host, _, _ := net.SplitHostPort(addr)
	ip, _ := netip.ParseAddr(host)
	return host == "localhost" || ip.IsLoopback()
}

// Disk checks that the data folder can be written and has room for the store to
// grow. The folder need not exist yet. used is negative if it isn't known.
func (r *Report) Disk(dir string, used, limit int64) {
	existing := datadir.Nearest(dir)
	if err := tryWriting(existing); err != nil {
		r.Add("disk", Failure, "can't write to %s (%v): fix the folder or its owner, or choose another with --data-dir", existing, errors.Unwrap(err))
		return
	}
	if used < 0 {
		used = sizeOf(dir)
	}
	free, _, err := datadir.Space(dir)
	switch {
	case err != nil:
		r.Add("disk", Warning, "can't tell the free space at %s (%v): check by hand that %v fits", existing, err, units.Size(limit))
	case free < limit-used:
		r.Add("disk", Warning, "--disk is %v, but there is room for only %v at %s: lower --disk, or free some space", units.Size(limit), units.Size(free+used), dir)
	default:
		r.Add("disk", OK, "%s has %v free, enough for --disk %v", dir, units.Size(free), units.Size(limit))
	}
}

func tryWriting(dir string) error {
	f, err := os.CreateTemp(dir, ".doctor")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	defer f.Close()
	_, err = f.WriteString("cobweb doctor\n")
	return err
}

func sizeOf(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil {
			if info, err := entry.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	})
	return size
}
