#!/usr/bin/env bash
# Builds static binaries, their checksums, and for each Linux one a .deb and the
# files of the container image.
#
#   scripts/package.sh                  every target below, into dist/
#   scripts/package.sh linux/amd64      only the named targets
#   DIST=/tmp/out scripts/package.sh    into another folder
#   ROOTS=ca.pem scripts/package.sh     the roots that the image trusts, in place of this machine's
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
dist=${DIST:-$root/dist}
[ $# -gt 0 ] || set -- linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64

supported=$(go tool dist list)
for target; do
	if ! grep -qxF -- "$target" <<<"$supported"; then
		echo "package.sh: '$target' is not a target; give OS/ARCH, as in linux/arm64" >&2
		exit 2
	fi
done

mkdir -p "$dist"
dist=$(cd "$dist" && pwd)
cd "$root"
umask 022
version=$(sed -n 's/^const Version = "\(.*\)"$/\1/p' internal/ops/buildinfo/buildinfo.go)
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# deb BINARY GOARCH
deb() {
	local arch=$2 tree=$work/$2
	case $arch in 386) arch=i386 ;; arm) arch=armhf ;; ppc64le) arch=ppc64el ;; esac
	mkdir -p "$tree"/{DEBIAN,etc/cobweb,lib/systemd/system,usr/bin,usr/share/{doc/cobweb,bash-completion/completions}}
	install -m 755 "$1" "$tree/usr/bin/cobweb"
	install -m 640 packaging/cobweb.toml "$tree/etc/cobweb/"
	install -m 644 packaging/cobweb.service "$tree/lib/systemd/system/"
	install -m 644 docs/*.md "$tree/usr/share/doc/cobweb/"
	install -m 644 LICENSE "$tree/usr/share/doc/cobweb/copyright"
	echo 'source <(cobweb completion bash)' >"$tree/usr/share/bash-completion/completions/cobweb"
	install -m 755 packaging/debian/{postinst,prerm,postrm} "$tree/DEBIAN/"
	echo /etc/cobweb/cobweb.toml >"$tree/DEBIAN/conffiles"
	sed "s/@VERSION@/$version/; s/@ARCH@/$arch/; s/@SIZE@/$(du -sk "$tree" | cut -f1)/" packaging/debian/control >"$tree/DEBIAN/control"
	dpkg-deb --root-owner-group -Zgzip -z6 --build "$tree" "$dist/cobweb_${version}_$arch.deb" >/dev/null
	echo "$dist/cobweb_${version}_$arch.deb"
}

# image BINARY GOARCH gathers what the Dockerfile takes with FILES=packaged.
image() {
	local files=$dist/image/$2 roots
	for roots in ${ROOTS:-/etc/ssl/certs/ca-certificates.crt /etc/pki/tls/certs/ca-bundle.crt /etc/ssl/cert.pem}; do
		if [ -s "$roots" ]; then
			mkdir -p "$files/data"
			install -m 755 "$1" "$files/cobweb"
			install -m 644 "$roots" "$files/ca-certificates.crt"
			return
		fi
	done
	echo "package.sh: no image files for linux/$2, as no root certificates were found; name a PEM file in ROOTS" >&2
}

for target; do
	os=${target%/*} arch=${target#*/}
	binary=$dist/cobweb-$version-$os-$arch
	[ "$os" != windows ] || binary+=.exe
	echo "building $target" >&2
	CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build -trimpath -ldflags='-s -w' -o "$binary" ./cmd/cobweb
	echo "$binary"
	[ "$os" != linux ] || image "$binary" "$arch"
	if [ "$os" = linux ] && command -v dpkg-deb >/dev/null; then
		deb "$binary" "$arch"
	elif [ "$os" = linux ]; then
		echo "package.sh: no .deb for $target, as dpkg-deb is not installed" >&2
	fi
done

cd "$dist"
if command -v sha256sum >/dev/null; then sha256sum cobweb[-_]*; else shasum -a 256 cobweb[-_]*; fi >SHA256SUMS
