#!/bin/sh
# Creates the namespace, once. Its retention is how long a finished login's encrypted history is kept.
# The web process registers the search attributes itself.
set -eu

for _attempt in $(seq 60); do
  temporal operator namespace describe --namespace default >/dev/null 2>&1 && exit 0
  temporal operator namespace create --namespace default --retention 72h || sleep 2
done
exit 1
