#!/usr/bin/env bash
# Renews constraints.txt, the versions that CI and the Docker image install.
set -euo pipefail
cd "$(dirname "$0")/.."
echo . | uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --group dev --group peers --group docs \
  --no-emit-package mux-graphdb - --output-file constraints.txt "$@"
