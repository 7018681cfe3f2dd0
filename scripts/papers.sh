#!/bin/sh
# Reruns the comparisons of the four papers behind the site policies, and prints
# the tables of docs/policies.md.
#
#   scripts/papers.sh [bundles|c3i|latcdn|src|choice]...
#   scripts/papers.sh stanford > large.txt     a generated site of 282,000 pages
set -eu
cd "$(dirname "$0")/.."
exec go run ./internal/papers "$@"
