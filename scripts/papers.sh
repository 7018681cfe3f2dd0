#!/bin/sh
# Reruns the comparisons of the four papers behind the site policies, and prints
# the tables of internal/lab/papers/README.md.
#
#   scripts/papers.sh [-log FILE] [bundles|c3i|latcdn|src|choice]...
#   scripts/papers.sh stanford > large.txt     a generated site of 282,000 pages
set -eu
build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
go build -C "$(dirname "$0")/.." -o "$build/papers" ./internal/lab/papers
"$build/papers" "$@"
