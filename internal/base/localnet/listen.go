package localnet

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"syscall"
)

// ExplainListen turns a failure to bind into its cause and its cure, which is to
// change the flag.
func ExplainListen(flag, addr string, err error) error {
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

// CheckListen reports an address that can't be listened on, whatever the machine.
func CheckListen(flag, addr string) error {
	_, port, err := net.SplitHostPort(addr)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil || strings.Contains(addr, "/") {
		return fmt.Errorf("%s %q is not an address: write HOST:PORT, or :PORT for every interface", flag, addr)
	}
	return nil
}
