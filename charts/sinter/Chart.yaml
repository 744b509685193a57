apiVersion: v2
name: sinter
description: Keeps sorted Parquet tables on S3 merged while small batches stream in
type: application
# scripts/release sets both.
version: 0.0.0-dev
appVersion: "0.0.0-dev"
keywords: [parquet, s3, compaction]
