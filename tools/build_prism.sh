#!/usr/bin/env bash
# Builds Beam's Prism runner for the tests: build_prism.sh VERSION OUTPUT
# Prism has no option for its address and listens on every interface, so this changes that line.
set -euo pipefail
module=github.com/apache/beam/sdks/v2@v$1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

(cd "$work" && go mod download "$module")
cp -R "$(go env GOMODCACHE)/$module"/{go,go.mod,go.sum} "$work"
chmod -R u+w "$work"
server=$work/go/pkg/beam/runners/prism/internal/jobservices/server.go
sed -i.old 's/fmt.Sprintf(":%d", port)/fmt.Sprintf("127.0.0.1:%d", port)/' "$server"
grep -q '"127.0.0.1:%d"' "$server"
(cd "$work" && go build -o "$2" ./go/cmd/prism)
