//go:build linux

package main

import (
	"cmp"
	"embed"
	"errors"
	"fmt"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"text/template"
)

//go:embed conf
var conf embed.FS

const (
	cobweb = "cobweb"
	squid  = "squid"

	// The budgets of every subject, unless the scenario says otherwise: Cobweb's defaults.
	defaultMemory = 256 * mib
	defaultDisk   = 10 << 30
)

// subject is a product in one mode. The modes of a product share a server.
type subject struct {
	name, product string
	forward       bool
	start         func(*rig, *server, scenario) error
	// routes are those that it takes part in, besides the plain one.
	routes []route
}

func subjects() []subject {
	proxied, secure := []route{viaPeer, tunnelled, intercepted}, []route{overTLS, overHTTP2}
	return []subject{
		{"cobweb-forward", cobweb, true, (*rig).startCobweb, proxied},
		{"cobweb-mirror", cobweb, false, (*rig).startCobweb, secure},
		{"squid-forward", squid, true, (*rig).startSquid, proxied},
		{"squid-mirror", squid, false, (*rig).startSquid, nil},
		{"varnish", "varnish", false, (*rig).startVarnish, nil},
		{"nginx", "nginx", false, (*rig).startNginx, secure},
		{"trafficserver", "trafficserver", false, (*rig).startTrafficServer, secure},
	}
}

func subjectNames() (names []string) {
	for _, su := range subjects() {
		names = append(names, su.name)
	}
	return names
}

// start returns a server that the caller must stop.
func (r *rig) start(sc scenario, start func(*rig, *server, scenario) error) (*server, error) {
	dir, err := os.MkdirTemp(r.dir, "server-")
	if err != nil {
		return nil, err
	}
	s := &server{dir: dir}
	sc.memory, sc.disk = cmp.Or(sc.memory, defaultMemory), cmp.Or(sc.disk, defaultDisk)
	if err := start(r, s, sc); err != nil {
		s.stop()
		return nil, err
	}
	return s, nil
}

// render writes one of the templates in conf to a file of the same name in dir.
func render(name, dir string, values map[string]any) error {
	t, err := template.ParseFS(conf, "conf/"+name)
	if err != nil {
		return err
	}
	f, err := os.Create(filepath.Join(dir, name))
	if err != nil {
		return err
	}
	return errors.Join(t.Execute(f, values), f.Close())
}

// settings are the values that every template may use.
func (r *rig) settings(dir string, sc scenario) map[string]any {
	values := map[string]any{
		"Dir": dir, "Origin": r.origin.host(), "OriginPort": r.origin.plain.Addr().(*net.TCPAddr).Port,
		"MemoryMiB": sc.memory / mib, "DiskMiB": sc.disk / mib, "OnDisk": sc.onDisk,
		"Objects": sc.objects, "Large": sc.size >= mib, "Root": os.Geteuid() == 0,
	}
	if sc.secure() {
		values["Certificate"] = r.certificate
	}
	return values
}

func (r *rig) startSquid(s *server, sc scenario) error {
	if sc.route == viaPeer {
		if err := r.addSquid(s, sc); err != nil {
			return err
		}
		s.far = s.forward
	}
	return r.addSquid(s, sc)
}

// addSquid starts a Squid, as the child of s.far if that is set.
func (r *rig) addSquid(s *server, sc scenario) error {
	s.forward, s.mirror = r.freeAddr(), r.freeAddr()
	dir := filepath.Join(s.dir, strconv.Itoa(len(s.processes)))
	values := r.settings(dir, sc)
	values["Forward"], values["Mirror"] = s.forward, s.mirror
	_, values["ParentPort"], _ = net.SplitHostPort(s.far)
	hosts := []byte("127.0.0.1 localhost\n")
	if err := errors.Join(os.Mkdir(dir, 0o700), os.WriteFile(filepath.Join(dir, "hosts"), hosts, 0o644)); err != nil {
		return err
	}
	if sc.route == intercepted {
		values["Authority"], values["Roots"] = filepath.Join(dir, "authority.pem"), r.rootFile
		pem, err := os.ReadFile(r.authority)
		if err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(dir, "authority.pem"), pem, 0o644); err != nil {
			return err
		}
	}
	if err := errors.Join(render("squid.conf", dir, values), giveToSquid(s.dir, dir)); err != nil {
		return err
	}
	command := []string{"squid", "-N", "-n", fmt.Sprint("bench", os.Getpid(), "x", r.fresh), "-f", filepath.Join(dir, "squid.conf")}
	if sc.onDisk {
		if _, err := runOnce(r.onServerCore(append(command, "-z")...)); err != nil {
			return err
		}
	}
	return r.launch(s, s.mirror, command...)
}

// giveToSquid hands folders to the user that Squid becomes when root starts it.
func giveToSquid(dirs ...string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	account, err := user.Lookup("proxy")
	if err != nil {
		return err
	}
	uid, err := strconv.Atoi(account.Uid)
	for _, dir := range dirs {
		err = errors.Join(err, os.Chown(dir, uid, -1))
	}
	return err
}

func (r *rig) startVarnish(s *server, sc scenario) error {
	s.mirror = r.freeAddr()
	if err := render("varnish.vcl", s.dir, r.settings(s.dir, sc)); err != nil {
		return err
	}
	storage := fmt.Sprint("malloc,", sc.memory)
	if sc.onDisk {
		storage = "file," + filepath.Join(s.dir, "storage") + ",2G"
	}
	return r.launch(s, s.mirror, "varnishd", "-F", "-j", "none", "-T", "none", "-a", s.mirror, "-n", filepath.Join(s.dir, "work"),
		"-f", filepath.Join(s.dir, "varnish.vcl"), "-s", storage, "-p", "thread_pools=1", "-p", "thread_pool_min=200")
}

func (r *rig) startNginx(s *server, sc scenario) error {
	s.mirror = r.freeAddr()
	values := r.settings(s.dir, sc)
	values["Mirror"] = s.mirror
	if err := render("nginx.conf", s.dir, values); err != nil {
		return err
	}
	return r.launch(s, s.mirror, "nginx", "-e", "stderr", "-p", s.dir, "-c", filepath.Join(s.dir, "nginx.conf"))
}
