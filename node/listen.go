package node

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

// listen opens the TCP port that a flag names, until the node stops.
func (n *Node) listen(flag, addr string) (net.Listener, error) {
	l, err := new(net.ListenConfig).Listen(n.ctx, "tcp", addr)
	if err != nil {
		return nil, listenError(flag, addr, err)
	}
	n.onStop(func() { _ = l.Close() })
	return l, nil
}

// listenError turns a failure to bind into its cause and its cure.
func listenError(flag, addr string, err error) error {
	const windowsInUse = syscall.Errno(10048)
	switch {
	case errors.Is(err, syscall.EADDRINUSE), errors.Is(err, windowsInUse):
		return fmt.Errorf("%s is already in use: stop what listens there, or choose another port with %s", addr, flag)
	case errors.Is(err, syscall.EACCES):
		return fmt.Errorf("no permission to listen on %s: choose a port above 1023 with %s, or grant CAP_NET_BIND_SERVICE", addr, flag)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return fmt.Errorf("%s is not an address of this machine: give %s one that is, or :PORT for all", addr, flag)
	}
	return fmt.Errorf("can't listen on %s (%w): check %s", addr, err, flag)
}

func checkListenAddr(flag, addr string) error {
	_, port, err := net.SplitHostPort(addr)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil || strings.Contains(addr, "/") {
		return fmt.Errorf("%s %q is not an address: write HOST:PORT, or :PORT for every interface", flag, addr)
	}
	return nil
}

// forbid keeps clients and peers from reaching one of the node's own ports
// through it. It is called during Start only.
func (n *Node) forbid(addr netip.AddrPort) {
	ports := append(slices.Clone(n.forbiddenPorts()), netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port()))
	n.forbidden.Store(&ports)
}

func (n *Node) forbiddenPorts() []netip.AddrPort {
	if ports := n.forbidden.Load(); ports != nil {
		return *ports
	}
	return nil
}
