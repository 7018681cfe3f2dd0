#!/bin/sh
# Breaks the nodes of a real cluster while clients check every byte. About 30 s;
# --long is the full run, and --help lists the rest. It needs iproute2, nftables,
# and root or user namespaces. docs/measurements.md has the figures.
#
# Each fault lasts 1 to 8 s:
#
#   kill, restart  SIGKILL or SIGTERM, and then a start on the same folder
#   pause          SIGSTOP, and then SIGCONT
#   partition      cut off from all nodes but those that are partitioned with it
#   one-way        all packets from peers are dropped, or all packets to them
#   loss           2% to 30% of packets to and from peers are dropped
#
# A run fails if a client gets a wrong byte, a request fails at a healthy node, a
# node crashes, or the ring isn't whole at the end. --long also requires 99.9% of
# requests to take under 2 s, and counts a download that broke as its object changed.
set -eu
if [ "$(uname)" != Linux ]; then
	echo "chaos: needs Linux, for its network namespaces" >&2
	exit 1
fi
bin=$(mktemp -d)
trap 'rm -rf "$bin"' EXIT
trap 'exit 130' INT TERM
go build -C "$(dirname "$0")/.." -o "$bin/" ./cmd/cobweb ./internal/lab/chaos
"$bin/chaos" --binary "$bin/cobweb" "$@"
