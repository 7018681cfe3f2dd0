//go:build linux

package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
)

func (r *rig) startTrafficServer(s *server, sc scenario) error {
	s.mirror = r.freeAddr()
	values := r.settings(s.dir, sc)
	_, values["Port"], _ = net.SplitHostPort(s.mirror)
	files := map[string]string{
		"remap.config":         fmt.Sprintf("map / http://%s/\n", r.origin.host()),
		"storage.config":       fmt.Sprintf("%s %dM\n", s.dir, min(sc.disk, 2<<30)/mib),
		"ip_allow.yaml":        "ip_allow: [{apply: in, ip_addrs: 127.0.0.1, action: allow, methods: ALL}]\n",
		"ssl_multicert.config": "",
	}
	if sc.secure() {
		files["remap.config"] += fmt.Sprintf("map https://%s/ http://%[1]s/\n", r.origin.host())
		files["ssl_multicert.config"] = "dest_ip=* ssl_cert_name=" + r.certificate + "\n"
	}
	err := render("records.config", s.dir, values)
	for name, text := range files {
		err = errors.Join(err, os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o644))
	}
	if err != nil {
		return err
	}
	if err := r.launch(s, s.mirror, "env", "PROXY_CONFIG_CONFIG_DIR="+s.dir, "traffic_server"); err != nil {
		return err
	}
	// It binds its threads to cores of its own choice.
	_, err = runOnce(exec.CommandContext(r.ctx, "taskset", "-a", "-p", "-c", strconv.Itoa(r.ServerCPU), strconv.Itoa(s.processes[0].Process.Pid)))
	return err
}
