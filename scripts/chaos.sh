#!/bin/sh
# Breaks the nodes of a real cluster while clients check every byte. About 30 s;
# --long is the full run, and --help lists the rest. See docs/cluster.md.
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
