package client

import "github.com/sinter-io/sinter/internal/report"

// The documents of the API. Their fields are those of the JSON, which /openapi.json describes; docs/api.md lists the routes.
type (
	// Definition is what a table is created with.
	Definition = report.Definition
	// Created is a table, and whether it was there already.
	Created = report.Created
	// Table describes a table.
	Table = report.Table
	// Column describes a column.
	Column = report.Column
	// Inserted acknowledges an insert.
	Inserted = report.Inserted
	// Changed acknowledges a delete, update, truncate or alter.
	Changed = report.Changed
	// DeleteRequest deletes by a predicate.
	DeleteRequest = report.DeleteRequest
	// UpdateRequest updates by a predicate.
	UpdateRequest = report.UpdateRequest
	// TruncateRequest removes all rows.
	TruncateRequest = report.TruncateRequest
	// AlterRequest changes columns and settings.
	AlterRequest = report.AlterRequest
	// Mutation is the progress of an update or delete.
	Mutation = report.Mutation
	// Part describes a part as one replica sees it.
	Part = report.Part
	// Object describes a Parquet file.
	Object = report.Object
	// Iceberg is how far a table has been published.
	Iceberg = report.Iceberg
	// Stats are a table's figures.
	Stats = report.Stats
	// Problem is a merge or upload that has failed.
	Problem = report.Problem
	// MergeRequest says what to merge.
	MergeRequest = report.MergeRequest
	// Merge is a merge that was planned or done.
	Merge = report.Merge
	// Plan is what the policies would do now.
	Plan = report.Plan
	// PolicyPlan is one policy's choice.
	PolicyPlan = report.PolicyPlan
	// Running is a merge that is under way.
	Running = report.Running
	// PolicyTotals is what one policy has merged.
	PolicyTotals = report.PolicyTotals
	// Cost is what a table costs in the store.
	Cost = report.Cost
	// Zonemap bounds the keys of an object.
	Zonemap = report.Zonemap
	// Frozen says what a freeze flushed.
	Frozen = report.Frozen
	// Verified is the result of checking a table.
	Verified = report.Verified
	// Replica describes a live replica.
	Replica = report.Replica
	// Entry is an entry of a table's log.
	Entry = report.Entry
)
