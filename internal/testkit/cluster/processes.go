package cluster

import (
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// Processes is a cluster in which each node is a `cobweb run` of its own.
type Processes struct {
	Nodes  []*Process
	t      testing.TB
	binary string
	flags  []string
}

// Process is one node of Processes.
type Process struct {
	Member
	// Flags follow the test's defaults, so a single value here overrides one
	// there. They may be changed before Restart.
	Flags []string

	binary string
	cmd    *exec.Cmd
	exited chan struct{}
}

// StartProcesses starts a cluster of n processes, each with the given flags.
func StartProcesses(t testing.TB, n int, flags ...string) *Processes {
	t.Helper()
	return StartBinary(t, Binary(t), n, flags...)
}

// StartBinary is StartProcesses for a cobweb that was built some other way.
func StartBinary(t testing.TB, binary string, n int, flags ...string) *Processes {
	t.Helper()
	c := &Processes{t: t, binary: binary, flags: flags}
	for range n {
		c.Add()
	}
	return c
}

// Add joins one more process, with some flags of its own, and calls Settle.
func (c *Processes) Add(flags ...string) *Process {
	c.t.Helper()
	p := &Process{Member: newMember(c.t, len(c.Nodes)), Flags: slices.Concat(c.flags, flags), binary: c.binary}
	var join []string
	if running := c.running(); len(running) > 0 {
		join = []string{"--join", strings.TrimSpace(running[0].Run("invite"))}
	}
	c.Nodes = append(c.Nodes, p)
	c.t.Cleanup(p.Kill)
	p.start(join)
	c.Settle()
	return p
}

// Settle waits until the running processes all see each other, and no others.
// Kill and Restart don't call it, so that a test can act in the meantime.
func (c *Processes) Settle() {
	c.t.Helper()
	running := c.running()
	testkit.Eventually(c.t, "the running processes see each other", func() bool {
		return !slices.ContainsFunc(running, func(p *Process) bool { return len(p.Status().Peers) != len(running)-1 })
	})
}

func (c *Processes) running() []*Process {
	return slices.DeleteFunc(slices.Clone(c.Nodes), (*Process).ended)
}

func (p *Process) start(join []string) {
	p.t.Helper()
	admin.Withdraw(p.Dir)
	cmd := exec.Command(p.binary, slices.Concat([]string{
		"run", "--name", p.Name, "--data-dir", p.Dir, "--listen", anyPort, "--admin-listen", anyPort, "--peer-listen", anyPort,
		"--allow-origin", "127.0.0.0/8", "--peer-timeout", peerTimeout.String(),
	}, p.Flags, join)...)
	cmd.Env, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = Environ(), p.log, p.log, dieWithParent()
	started, exited := make(chan error), make(chan struct{})
	p.cmd, p.exited = cmd, exited
	go func() {
		// The parent that the child must not outlive is the thread that started it.
		runtime.LockOSThread()
		defer close(exited)
		started <- cmd.Start()
		_ = cmd.Wait()
	}()
	if err := <-started; err != nil {
		p.t.Fatal(err)
	}
	testkit.Eventually(p.t, p.Name+" is ready", func() bool {
		if p.ended() {
			p.t.Fatalf("%s exited: %v", p.Name, cmd.ProcessState)
		}
		return p.attach() == nil
	})
}

func (p *Process) ended() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Run runs a command against the node and returns its output. It must succeed.
func (p *Process) Run(args ...string) string {
	p.t.Helper()
	result := command(p.t, p.binary, append(slices.Clone(args), "--data-dir", p.Dir))
	if result.Code != 0 {
		p.t.Fatalf("cobweb %s exited with %d: %s%s", args, result.Code, result.Out, result.Err)
	}
	return result.Out
}

// PID is the ID of the process.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends the process a signal.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil {
		p.t.Fatalf("signal %s: %v", p.Name, err)
	}
}

// Wait waits for the process to end, and returns its exit code.
func (p *Process) Wait() int {
	p.t.Helper()
	testkit.Eventually(p.t, p.Name+" has exited", p.ended)
	return p.cmd.ProcessState.ExitCode()
}

// Kill ends the process as kill -9 does, and waits for it.
func (p *Process) Kill() {
	if p.cmd.Process != nil {
		_ = p.cmd.Process.Kill()
	}
	<-p.exited
}

// Restart starts the node on its old data folder, without an invite, killing it
// first if it runs. It gets new client and admin ports.
func (p *Process) Restart() {
	p.t.Helper()
	p.Kill()
	p.start(nil)
}
