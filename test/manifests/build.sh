#!/bin/sh
# Builds .tools/manifests. It hardly runs, so Kubernetes' types are compiled without
# optimisation, which is much quicker.
cd "$(dirname "$0")" &&
	CGO_ENABLED=0 exec go build -trimpath -buildvcs=false -gcflags='k8s.io/...=-N -l -dwarf=false' -ldflags='-s -w' -o ../../.tools/manifests .
