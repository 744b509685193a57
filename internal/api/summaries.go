package api

import (
	"fmt"
	"strings"

	"github.com/sinter-io/sinter/internal/rowformat"
)

// summary is what the route table cannot tell about a route.
type summary struct {
	id, text string // the id is also the cause of the route's requests to the store
	// The media types of bodies that are not JSON.
	takes, gives []string
}

var (
	rowTypes  = mediaTypes(rowformat.Parquet, rowformat.NDJSON, rowformat.CSV, rowformat.TSV, rowformat.Arrow)
	plainText = []string{"text/plain"}
)

func mediaTypes(formats ...rowformat.Format) (types []string) {
	for _, format := range formats {
		media, _, _ := strings.Cut(format.ContentType(), ";")
		types = append(types, media)
	}
	return types
}

// summaries has an entry for each route, by its method and path.
var summaries = map[string]summary{
	"GET /healthz":      {id: "health", text: "Answer while the process is alive", gives: plainText},
	"GET /readyz":       {id: "ready", text: "Answer if the replica has its lease, and reaches etcd and the store", gives: plainText},
	"GET /metrics":      {id: "metrics", text: "Read the metrics as Prometheus text", gives: plainText},
	"GET /openapi.json": {id: "openapi", text: "Read this document", gives: []string{jsonType}},

	"GET /v1/tables":                      {id: "tables", text: "List the tables"},
	"PUT /v1/tables/{table}":              {id: "create", text: "Create a table, unless it exists with the same definition"},
	"GET /v1/tables/{table}":              {id: "describe", text: "Describe a table"},
	"DELETE /v1/tables/{table}":           {id: "drop", text: "Drop a table and its rows"},
	"PATCH /v1/tables/{table}":            {id: "alter", text: "Change a table's columns or settings"},
	"POST /v1/tables/{table}/rows":        {id: "insert", text: "Insert rows, all or none; 200 means durable", takes: rowTypes},
	"POST /v1/tables/{table}/delete-keys": {id: "deleteKeys", text: "Delete the rows with the keys in the body", takes: rowTypes},
	"POST /v1/tables/{table}/delete":      {id: "delete", text: "Delete the rows that match a predicate"},
	"POST /v1/tables/{table}/update":      {id: "update", text: "Update the rows that match a predicate"},
	"POST /v1/tables/{table}/truncate":    {id: "truncate", text: "Remove all rows of a table or partition"},
	"GET /v1/tables/{table}/rows": {
		id: "scan", text: "Read rows; a failure midway breaks the connection", gives: append(mediaTypes(rowformat.Table), rowTypes...),
	},
	"GET /v1/tables/{table}/parts":      {id: "parts", text: "List the parts as this replica sees them"},
	"GET /v1/tables/{table}/files":      {id: "files", text: "List the URLs of the normal objects"},
	"GET /v1/tables/{table}/stats":      {id: "stats", text: "Read a table's figures"},
	"GET /v1/tables/{table}/plan":       {id: "plan", text: "Tell what each policy would do now, and what is under way"},
	"GET /v1/tables/{table}/log":        {id: "log", text: "Read the latest entries of a table's log"},
	"POST /v1/tables/{table}/settle":    {id: "settle", text: "Wait until the policies are done and every part is normal"},
	"POST /v1/tables/{table}/merge":     {id: "merge", text: "Merge parts and upload the result, or plan to"},
	"POST /v1/tables/{table}/discard":   {id: "discard", text: "Give up an object that is damaged or missing"},
	"POST /v1/tables/{table}/gc":        {id: "gc", text: "Delete what is past retention, and orphans"},
	"POST /v1/tables/{table}/verify":    {id: "verify", text: "Check invariants, objects, checksums and key order"},
	"POST /v1/tables/{table}/attach":    {id: "attach", text: "Take in Parquet files that are already in a store"},
	"POST /v1/tables/{table}/detach":    {id: "detach", text: "Move a partition out, into plain Parquet files"},
	"POST /v1/freeze":                   {id: "freeze", text: "Flush memtables"},
	"GET /v1/replicas":                  {id: "replicas", text: "List the replicas that hold a lease"},
	"POST /v1/replicas/{replica}/drain": {id: "drain", text: "Have a replica upload what it holds and take no more merges"},
}

// queryParameter describes a parameter of the query by its name, or by "ID NAME" where routes differ on its meaning.
func queryParameter(id, name string) (text string, schema jsonSchema) {
	str, boolean, count := jsonSchema{Type: "string"}, jsonSchema{Type: "boolean"}, jsonSchema{Type: "integer", Minimum: new(0)}
	known := map[string]struct {
		text   string
		schema jsonSchema
	}{
		"id":        {"Drop the table only if it has this id, so that a retry cannot drop a later one of the same name.", str},
		"where":     {"A SQL predicate.", str},
		"columns":   {"Column names, joined by commas.", str},
		"limit":     {"The most rows to return.", count},
		"log limit": {fmt.Sprintf("How many entries: %d by default, and %d at most.", defaultLogEntries, maxLogEntries), count},
		"at":        {"A log position or a time, within the table's retention.", str},
		"format":    {"ndjson (the default), csv, csv-exact, tsv, parquet, arrow or table.", str},
		"all":       {"List the covered parts too.", boolean},
		"raw":       {"List the objects even while they hold deleted, outdated or superseded rows.", boolean},
		"table":     {"Only this table.", str},
		"replica":   {"Only on this replica.", str},
		"partition": {"Only this partition.", str},
	}
	for _, key := range []string{id + " " + name, name} {
		if p, ok := known[key]; ok {
			return p.text, p.schema
		}
	}
	for _, option := range rowformat.OptionList {
		if option.Name != name {
			continue
		}
		text = strings.ToUpper(option.Usage[:1]) + strings.ReplaceAll(option.Usage[1:], "`", "") + "."
		switch {
		case option.Switch:
			return text, boolean
		case option.Repeatable:
			return text, jsonSchema{Type: "array", Items: &str}
		}
	}
	return text, str
}

// mounted are the GET routes that handlers of their own serve, by path. The catalog's documents are Iceberg's.
var mounted = map[string]summary{
	"/":                                  {id: "console", text: "Load the console", gives: []string{"text/html"}},
	"/iceberg/v1/config":                 {id: "icebergConfig", text: "Configure a client of the Iceberg REST catalog", gives: []string{jsonType}},
	"/iceberg/v1/namespaces":             {id: "icebergNamespaces", text: "List the one namespace, sinter", gives: []string{jsonType}},
	"/iceberg/v1/namespaces/{namespace}": {id: "icebergNamespace", text: "Load the namespace", gives: []string{jsonType}},
	"/iceberg/v1/namespaces/{namespace}/tables":         {id: "icebergTables", text: "List the published tables", gives: []string{jsonType}},
	"/iceberg/v1/namespaces/{namespace}/tables/{table}": {id: "icebergTable", text: "Load a table's Iceberg metadata", gives: []string{jsonType}},
}
