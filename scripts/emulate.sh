#!/bin/sh
# Builds Cobweb and compares it with the baselines on real nodes on this machine.
#
#     scripts/emulate.sh [NODES] [FLAG...]     flags: scripts/emulate.sh --help
set -eu

root=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)
if ! command -v go >/dev/null; then
	echo "emulate.sh: Go is not on the PATH: install it from https://go.dev/dl/" >&2
	exit 1
fi
case ${1-} in
'' | *[!0-9]*) ;;
*) set -- --nodes "$@" ;;
esac

echo "Building $root/bin/cobweb (the first build takes a few minutes)." >&2
go build -C "$root" -buildvcs=false -o bin/cobweb ./cmd/cobweb
exec "$root/bin/cobweb" emulate "$@"
