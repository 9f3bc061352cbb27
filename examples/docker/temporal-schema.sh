#!/bin/sh
# Creates Temporal's two databases, or brings their schemas up to date. It can be run again.
set -eu
schemas="${SCHEMA_DIR:-/etc/temporal/schema/postgresql/v12}"

for pair in temporal:temporal temporal_visibility:visibility; do
  sql="temporal-sql-tool --plugin postgres12 --ep $SQL_HOST --port $SQL_PORT --user $SQL_USER --db ${pair%:*}"
  $sql create
  $sql setup-schema -v 0.0
  $sql update-schema -d "$schemas/${pair#*:}/versioned"
done
