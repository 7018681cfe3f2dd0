//go:build linux

package main

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cobweb-proxy/cobweb/internal/edge/ca"
)

// rig is what all scenarios share.
type rig struct {
	options
	ctx    context.Context
	dir    string
	origin *origin
	// authority is the file with the certificate and key that sign for the origin,
	// and that the subjects intercept with. rootFile and roots hold the certificate.
	authority, rootFile string
	roots               *x509.CertPool
	// certificate is the file with a certificate and key for localhost.
	certificate string
	// fresh numbers the series whose URLs must not have been seen before.
	fresh int
}

// restartPinned replaces this process by one on the load's core, which its
// threads and wrk inherit, and tells it the servers' core.
func restartPinned() error {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return err
	}
	if allowed.Count() < 2 {
		return errors.New("two cores are needed: one for the servers and one for the load")
	}
	var cpus []string
	for cpu := 0; len(cpus) < allowed.Count(); cpu++ {
		if allowed.IsSet(cpu) {
			cpus = append(cpus, strconv.Itoa(cpu))
		}
	}
	// Go lowers this limit again for children unless it is set explicitly.
	var files syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil {
		return err
	}
	files.Cur = min(files.Max, 65536)
	if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &files); err != nil {
		return err
	}
	taskset, err := exec.LookPath("taskset")
	if err != nil {
		return err
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	// The first and the last are seldom two threads of one core.
	args := []string{"taskset", "-c", cpus[len(cpus)-1], self, "--server-cpu", cpus[0]}
	return syscall.Exec(taskset, append(args, os.Args[1:]...), os.Environ())
}

// wakePages has the page cache take some memory and free it again, for the next writes. A
// virtual machine may give free pages back to its host, and then a first write to one is ten times slower.
func (r *rig) wakePages(size int64) error {
	if !r.Awake {
		return nil
	}
	f, err := os.CreateTemp(r.dir, "pages")
	if err != nil {
		return err
	}
	for zeros := make([]byte, mib); size > 0 && err == nil; size -= mib {
		_, err = f.Write(zeros)
	}
	return errors.Join(err, f.Close(), os.Remove(f.Name()))
}

// keepCoresAwake asks the kernel for no wake-up latency, until the file is closed.
// A virtual core that sleeps is woken by its host, often in the place of the core
// that woke it, and that time would be charged to whichever subject did.
func keepCoresAwake() (*os.File, error) {
	request, err := os.OpenFile("/dev/cpu_dma_latency", os.O_WRONLY, 0)
	if err != nil {
		return nil, fmt.Errorf("--awake: %w; run as root, or leave the flag out", err)
	}
	if _, err := request.Write(make([]byte, 4)); err != nil {
		return nil, errors.Join(err, request.Close())
	}
	return request, nil
}

func newRig(ctx context.Context, o options) (*rig, error) {
	dir, err := os.MkdirTemp("", "cobweb-bench-")
	if err != nil {
		return nil, err
	}
	r := &rig{options: o, ctx: ctx, dir: dir, roots: x509.NewCertPool()}
	if err := r.prepare(); err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	return r, nil
}

func (r *rig) prepare() error {
	r.authority, r.rootFile = filepath.Join(r.dir, "authority.pem"), filepath.Join(r.dir, "root.pem")
	authority, err := ca.Open(r.authority)
	if err != nil {
		return err
	}
	root := []byte(authority.Describe().PEM)
	r.roots.AppendCertsFromPEM(root)
	leaf, err := authority.Leaf("localhost", time.Now())
	if err != nil {
		return err
	}
	key, err := x509.MarshalPKCS8PrivateKey(leaf.PrivateKey)
	if err != nil {
		return err
	}
	r.certificate = filepath.Join(r.dir, "localhost.pem")
	pair := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: leaf.Certificate[0]}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	if err := errors.Join(os.WriteFile(r.rootFile, root, 0o644), os.WriteFile(r.certificate, pair, 0o600),
		render("load.lua", r.dir, nil), os.Chmod(r.dir, 0o711)); err != nil {
		return err
	}
	r.origin, err = startOrigin(leaf)
	return err
}

func (r *rig) close() {
	r.origin.close()
	os.RemoveAll(r.dir)
}

func (r *rig) freshSeries(sc scenario) series {
	r.fresh++
	return sc.series(strconv.Itoa(r.fresh))
}

func (r *rig) printSetup() {
	info, _ := os.ReadFile("/proc/cpuinfo")
	setup := []string{"Unknown processor"}
	if model := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); model != nil {
		setup[0] = string(model[1])
	}
	for _, command := range [][]string{{"squid", "-v"}, {"varnishd", "-V"}, {"nginx", "-v"}, {"traffic_server", "-V"}, {"wrk", "-v"}} {
		out, _ := exec.Command(command[0], command[1:]...).CombinedOutput()
		if version := regexp.MustCompile(`\d+(\.\d+)+`).Find(out); version != nil {
			setup = append(setup, fmt.Sprintf("%s %s", command[0], version))
		}
	}
	if r.Awake {
		setup = append(setup, "idle cores kept awake")
	}
	fmt.Printf("%s.\nOne core for the servers and one for the load, over loopback. Medians over %d × %s.\n",
		strings.Join(setup, ", "), r.Rounds, r.Duration)
}
