#!/bin/sh
# Installs the major version of Node that the Dockerfile names, and prints the folder of its program.
set -eu
major=$(sed -n 's/^FROM node:\([0-9]*\).*/\1/p' "$(dirname "$0")/../Dockerfile" | sort -u)
folder="${VIXY_TOOLS:-${XDG_CACHE_HOME:-$HOME/.cache}/vixy-ts/tools}/node-$major"
# npm's package `node` only fetches this one, in an install script.
package=$(node -p '`node-${process.platform}-${process.arch}`')
bin="$folder/node_modules/$package/bin"

if ! "$bin/node" --version >/dev/null 2>&1; then
  npm install --prefix "$folder" --no-save --ignore-scripts --no-audit --no-fund "$package@$major" >&2
fi
"$bin/node" --version | grep -q "^v$major\."
echo "$bin"
