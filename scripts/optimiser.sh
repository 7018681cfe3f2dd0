#!/bin/sh
# Reruns the comparisons of docs/optimiser.md, prints their table, and redraws
# docs/optimiser.svg. It takes about twenty minutes of one core.
#
#   scripts/optimiser.sh [NAME=LOG]...     also replays these access logs
set -eu
# The simulator makes much garbage from a small heap.
export GOGC="${GOGC:-300}"
root=$(dirname "$0")/..
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
go build -C "$root" -o "$work/" ./cmd/cobweb ./internal/lab/frontier

# Only the first seed is drawn, so only it needs every policy.
compare() {
	name=$1
	shift
	policies=cobweb,home,passive,cobweb-latency,cobweb-bytes,alone
	for seed in 1 2 3; do
		printf '"%s"\n' "$name"
		"$work/cobweb" simulate --json --seed $seed --policy $policies "$@"
		policies=cobweb,home,passive
	done
}

{
	compare '2% disk' --disk 2%
	compare '5% disk'
	compare '10% disk' --disk 10%
	compare 'A million objects' --nodes 4 --disk 10GiB --objects 1000000 --requests 10000000 --rate 20000
	compare 'Six days' --workload days --nodes 4 --objects 4096 --disk 20% --rate 1 --requests 86400
	compare Packages --workload packages --nodes 8 --objects 10000 --rate 20 --requests 200000
	compare Reversal --workload reversal --objects 10000 --rate 250 --requests 250000
	for log; do
		compare "${log%%=*}" --log "${log#*=}"
	done
} >"$work/reports"
"$work/frontier" "$root/docs/optimiser.svg" <"$work/reports"
