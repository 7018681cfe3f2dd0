#!/bin/sh
# Measures Cobweb beside Squid, Varnish, nginx and Traffic Server. See docs/performance.md.
#
#     scripts/bench.sh [SCENARIO...] [FLAG...]     the list: scripts/bench.sh --help
set -eu

root=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)
if [ "$(uname)" != Linux ]; then
	echo "bench.sh: needs Linux, to pin processes to cores and to measure them" >&2
	exit 1
fi
PATH=$PATH:/usr/sbin:/sbin

missing=
for need in wrk:wrk h2load:nghttp2-client squid:squid-openssl varnishd:varnish nginx:nginx-light \
	traffic_server:trafficserver taskset:util-linux; do
	command -v "${need%:*}" >/dev/null || missing="$missing ${need#*:}"
done
if [ -n "$missing" ]; then
	if ! command -v apt-get >/dev/null; then
		echo "bench.sh: install your system's equivalents of these Debian packages:$missing" >&2
		exit 1
	fi
	echo "Installing$missing. Debian may start them as services, which the benchmark doesn't use." >&2
	sudo=sudo
	[ "$(id -u)" != 0 ] || sudo=
	$sudo apt-get update >&2
	# shellcheck disable=SC2086 # A list of words.
	$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $missing >&2
fi

go -C "$root" build -o bin/ ./cmd/cobweb ./internal/lab/bench
exec "$root/bin/bench" --binary "$root/bin/cobweb" "$@"
