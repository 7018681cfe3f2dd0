//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// The run has network, mount and process namespaces of its own. So no packet or
// rule touches the machine's network, and the kernel clears all away at the end.
// In there, the clients and the origin sit on a bridge at hubAddress, and each
// node hangs off the bridge in a further network namespace.
const (
	sandboxVariable = "CHAOS_SANDBOX"
	subnet          = "10.77.0.0/24"
	hubAddress      = "10.77.0.254"
)

func sandboxed() bool { return os.Getpid() == 1 && os.Getenv(sandboxVariable) != "" }

// enterSandbox runs this program again in the namespaces, and returns its exit code.
func enterSandbox(ctx context.Context) (int, error) {
	os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin")
	for tool, pkg := range map[string]string{"ip": "iproute2", "nft": "nftables", "nsenter": "util-linux"} {
		if _, err := exec.LookPath(tool); err != nil {
			return 0, fmt.Errorf("%s is missing; install %s", tool, pkg)
		}
	}
	dir, err := os.MkdirTemp("", "cobweb-chaos-")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)
	cmd := exec.CommandContext(ctx, "/proc/self/exe", os.Args[1:]...)
	cmd.Env = append(os.Environ(), sandboxVariable+"="+dir)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS | syscall.CLONE_NEWPID,
		Pdeathsig:  syscall.SIGKILL,
	}
	if os.Geteuid() != 0 || !hasCapabilities() {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	runtime.LockOSThread() // Pdeathsig fires when the starting thread ends.
	if err := cmd.Start(); err != nil {
		return 0, fmt.Errorf("cannot make namespaces (%w); run as root, or allow unprivileged user namespaces", err)
	}
	if err := cmd.Wait(); ctx.Err() != nil {
		return 0, errors.New("interrupted")
	} else if cmd.ProcessState.ExitCode() < 0 {
		return 0, err
	}
	return cmd.ProcessState.ExitCode(), nil
}

// hasCapabilities reports whether root really is root, as it may not be in a container.
func hasCapabilities() bool {
	const needed = 1<<unix.CAP_SYS_ADMIN | 1<<unix.CAP_NET_ADMIN
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	return err == nil && sets[0].Effective&needed == needed
}

func prepareSandbox() error {
	// The order matters: only a private mount table keeps the second from the machine.
	if err := syscall.Mount("", "/", "", syscall.MS_REC|syscall.MS_PRIVATE, ""); err != nil {
		return fmt.Errorf("make mounts private: %w", err)
	}
	if err := syscall.Mount("tmpfs", "/run", "tmpfs", 0, ""); err != nil {
		return fmt.Errorf("mount a private /run: %w", err)
	}
	return script(exec.Command("ip", "-batch", "-"), `
		link set lo up
		link add hub type bridge
		address add `+hubAddress+`/24 dev hub
		link set hub up`)
}

// plugIn gives a node its namespace and its address.
func (n *node) plugIn() error {
	if err := script(exec.Command("ip", "-batch", "-"), fmt.Sprintf(`
		netns add %[1]s
		link add %[1]s type veth peer name eth0 netns %[1]s
		link set %[1]s master hub up`, n.name)); err != nil {
		return err
	}
	if n.zone == "" {
		return script(n.command("ip", "-batch", "-"), `
			link set lo up
			address add `+n.address+`/24 dev eth0
			link set eth0 up`)
	}
	// Only the clients and the origin are reached through the hub.
	if err := script(exec.Command("ip", "-batch", "-"), fmt.Sprintf(`
		link add %[1]s-peers mtu %[3]d type veth peer name eth1 mtu %[3]d netns %[1]s
		link set %[1]s-peers master %[2]s up`, n.name, n.zone, zoneMTU)); err != nil {
		return err
	}
	return script(n.command("ip", "-batch", "-"), `
		link set lo up
		address add `+n.address+` peer `+hubAddress+` dev eth0
		address add `+n.address+`/24 dev eth1
		link set eth0 up
		link set eth1 up`)
}

// command prepares a program to run in the node's namespace.
func (n *node) command(args ...string) *exec.Cmd {
	return exec.Command("nsenter", append([]string{"--net=/run/netns/" + n.name}, args...)...)
}

// filter replaces the node's firewall with a rule for each direction. They apply
// only between nodes: clients and the origin stay within reach.
func (n *node) filter(in, out string) error {
	return script(n.command("nft", "-f", "-"), fmt.Sprintf(`
		flush ruleset
		table ip chaos {
			chain in  { type filter hook input priority 0;  ip saddr %[1]s ip saddr != %[2]s %[3]s; }
			chain out { type filter hook output priority 0; ip daddr %[1]s ip daddr != %[2]s %[4]s; }
		}`, subnet, hubAddress, in, out))
}

func script(cmd *exec.Cmd, text string) error {
	cmd.Stdin = strings.NewReader(text + "\n")
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", strings.Join(cmd.Args, " "), err, strings.Join(strings.Fields(string(output)), " "))
	}
	return nil
}
