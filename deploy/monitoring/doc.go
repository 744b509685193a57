// Package monitoring holds alert rules and a Grafana dashboard, and a test that they fit the metrics of a live replica.
package monitoring
