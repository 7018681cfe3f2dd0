#!/usr/bin/env bash
# Runs every check: compiler, go vet, golangci-lint, the tests (most under the race
# detector), a short run of each fuzz target, and the short chaos run.
#
#   scripts/test.sh              all of it
#   scripts/test.sh lint unit    only these of: tools build lint unit e2e compat fuzz chaos
#
# It installs what it needs: Go and npm tools under .tools/, and on Debian or Ubuntu,
# as root or with sudo, the clients that the tests drive. A test whose client is
# missing is skipped, unless CI=true, when it fails.
set -euo pipefail
cd "$(dirname "$0")/.."

lint_version=v2.15.0
conformance_version=0.4.5
hub_version=2.17.11
tools=$PWD/.tools
# As a release is built, so that every step shares one build. Only -race needs cgo.
export GOFLAGS="${GOFLAGS:-} -trimpath" CGO_ENABLED=0
# The property tests draw the same cases each time, unless given another seed.
export RAPID_SEED=${RAPID_SEED:-1}

# Each Debian package, and a command or file that shows it is there.
packages=(
	apt-utils:apt-ftparchive chromium:chromium curl:curl dnsutils:dig gcc:gcc git:git iproute2:ip
	systemd:systemd-analyze nftables:nft npm:npm openssl:openssl prometheus:promtool
	fonts-dejavu-core:/usr/share/fonts/truetype/dejavu python3-doc:/usr/share/doc/python3-doc
	buildah:buildah busybox:busybox pebble:pebble qemu-user:qemu-aarch64
	sqlite3-doc:/usr/share/doc/sqlite3/index.html
	containerd:ctr createrepo-c:createrepo_c dnf:dnf docker-registry:docker-registry maven:mvn
	python3-pip:/usr/bin/pip3 rpm:rpmbuild skopeo:skopeo
)

install_packages() {
	local missing=() entry as_root=()
	for entry in "${packages[@]}"; do
		[ -e "${entry#*:}" ] || PATH=$PATH:/usr/sbin command -v "${entry#*:}" >/dev/null || missing+=("${entry%%:*}")
	done
	[ ${#missing[@]} -gt 0 ] || return 0
	[ "$(id -u)" = 0 ] || as_root=(sudo -n)
	if command -v apt-get >/dev/null && ${as_root[@]+"${as_root[@]}"} apt-get update -qq; then
		${as_root[@]+"${as_root[@]}"} env DEBIAN_FRONTEND=noninteractive \
			apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
	else
		echo "Not installed, so the tests that need them are skipped: ${missing[*]}" >&2
	fi
}

step_tools() {
	go build ./... >/dev/null 2>&1 & # It uses the time that the installers wait. The build step reports.
	local building=$!
	install_packages
	if [ ! -e "$tools/node_modules/http-cache-tests" ] && command -v npm >/dev/null; then
		mkdir -p "$tools"
		npm install --prefix "$tools" --silent --ignore-scripts --no-audit --no-fund "http-cache-tests@$conformance_version"
	fi
	if [ ! -e "$tools/hub/node_modules/@huggingface/hub" ] && command -v npm >/dev/null; then
		mkdir -p "$tools/hub"
		npm install --prefix "$tools/hub" --silent --ignore-scripts --no-audit --no-fund "@huggingface/hub@$hub_version"
	fi
	wait $building || true
}

step_build() {
	go build ./...
	go vet ./...
}

step_lint() {
	local lint=$tools/golangci-lint-$lint_version
	[ -x "$lint/golangci-lint" ] || GOBIN=$lint go install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$lint_version"
	"$lint/golangci-lint" run ./...
}

# The build step has vetted everything.
race_test() { CGO_ENABLED=1 go test -race -vet=off "$@"; }

step_unit() {
	# shellcheck disable=SC2046 # Package paths have no spaces.
	race_test -timeout 10m $(go list ./... | grep -v '/test/e2e\|/test/compat')
}

# In CI the end-to-end tests need two slow builds. Begun now, those fill the time
# that the earlier steps spend waiting. The tests report any failure.
prebuild() {
	nice -n 19 test/manifests/build.sh >/dev/null 2>&1 &
	GOOS=linux GOARCH=arm64 nice -n 19 go build -ldflags='-s -w' -o /dev/null ./cmd/cobweb >/dev/null 2>&1 &
	trap 'kill $(jobs -p) 2>/dev/null || true' EXIT
}

step_e2e() {
	wait # for prebuild
	# One binary for all the packages, each of which would otherwise link its own.
	go build -ldflags=-w -o "$tools/e2e/cobweb" ./cmd/cobweb
	local -x TEST_COBWEB_BINARY=$tools/e2e/cobweb
	# These mostly drive other programs with large files, on which the race detector spends minutes.
	local heavy='/fleet$\|/operate$\|/repos$'
	# shellcheck disable=SC2046
	race_test -count=1 -timeout 15m $(go list ./test/e2e/... | grep -v "$heavy")
	# shellcheck disable=SC2046
	go test -vet=off -count=1 -timeout 15m $(go list ./test/e2e/... | grep "$heavy")
}

# Against the last release, which is built from git's history.
step_compat() { go test -vet=off -count=1 -timeout 10m ./test/compat; }

# Only this module's code is instrumented: `go test -fuzz` would compile every dependency again.
fuzz_package() {
	local binary=$tools/fuzz/${1//[.\/]/_}.test target output
	go test -c -vet=off -gcflags="$(go list -m)/...=-d=libfuzzer" -ldflags=-w -o "$binary" "$1" && cd "$1" || return
	for target in $("$binary" -test.list '^Fuzz'); do
		output=$("$binary" -test.run '^$' -test.fuzz "^$target\$" -test.fuzztime "${FUZZTIME:-3000x}" \
			-test.fuzzminimizetime 100x -test.fuzzcachedir "$binary.corpus" 2>&1) || {
			tail -n 20 <<<"$output"
			return 1
		}
		echo "ok  $1 $target"
	done
	rm "$binary"
}

step_fuzz() {
	export -f fuzz_package
	# shellcheck disable=SC2016 # The inner shell expands it.
	grep -rl --include='*_test.go' '^func Fuzz' . | xargs -n 1 dirname | sort -u |
		tools=$tools xargs -n 1 -P 2 bash -c 'fuzz_package "$0"'
}

step_chaos() {
	if [ "$(uname)" = Linux ] && [ "$(id -u)" = 0 ] || [ "${CI:-}" = true ]; then
		scripts/chaos.sh
	else
		echo "Skipped: the chaos run makes network namespaces, which needs root on Linux."
	fi
}

[ $# -gt 0 ] || set -- tools build lint unit e2e compat fuzz chaos
if [ "${CI:-}" = true ] && [[ " $* " = *" e2e "* ]]; then prebuild; fi
for step; do
	if ! declare -F "step_$step" >/dev/null; then
		echo "scripts/test.sh: no step is called $step; choose from tools build lint unit e2e compat fuzz chaos" >&2
		exit 2
	fi
	echo "== $step (at ${SECONDS}s)"
	"step_$step"
done
echo "== all passed in ${SECONDS}s"
