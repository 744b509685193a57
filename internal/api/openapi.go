package api

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"reflect"
	"regexp"
	"strings"
)

const jsonType = "application/json"

// The objects of OpenAPI 3.1 that the API needs.
type (
	apiDocument struct {
		OpenAPI    string                             `json:"openapi"`
		Info       map[string]string                  `json:"info"`
		Security   []map[string][]string              `json:"security"`
		Paths      map[string]map[string]apiOperation `json:"paths"`
		Components struct {
			Schemas   map[string]jsonSchema        `json:"schemas"`
			Responses map[string]apiBody           `json:"responses"`
			Security  map[string]map[string]string `json:"securitySchemes"`
		} `json:"components"`
	}
	apiOperation struct {
		ID          string                `json:"operationId"`
		Summary     string                `json:"summary"`
		Description string                `json:"description,omitempty"`
		Security    []map[string][]string `json:"security,omitzero"`
		Parameters  []apiParameter        `json:"parameters,omitempty"`
		Body        *apiBody              `json:"requestBody,omitempty"`
		Responses   map[string]apiBody    `json:"responses"`
	}
	apiParameter struct {
		Name        string     `json:"name"`
		In          string     `json:"in"`
		Description string     `json:"description"`
		Required    bool       `json:"required,omitempty"`
		Schema      jsonSchema `json:"schema"`
	}
	// apiBody is a request's body, or a response.
	apiBody struct {
		Ref         string               `json:"$ref,omitempty"`
		Description string               `json:"description,omitempty"`
		Required    bool                 `json:"required,omitempty"`
		Headers     map[string]apiSchema `json:"headers,omitempty"`
		Content     map[string]apiSchema `json:"content,omitempty"`
	}
	// apiSchema is a media type, or a header.
	apiSchema struct {
		Description string     `json:"description,omitempty"`
		Schema      jsonSchema `json:"schema,omitzero"`
	}
)

func (h *handler) openAPI(w http.ResponseWriter, _ *http.Request) error {
	w.Header().Set("Content-Type", jsonType)
	out := json.NewEncoder(w)
	out.SetIndent("", "  ")
	_ = out.Encode(describeAPI(h.routes(), h.replica.Version())) // it fails only if the client has gone
	return nil
}

// describeAPI makes the OpenAPI document from the same table that serves the routes.
func describeAPI(routes []route, version string) apiDocument {
	types := components{schemas: map[string]jsonSchema{}, names: map[reflect.Type]string{}}
	doc := apiDocument{
		OpenAPI: "3.1.0",
		Info: map[string]string{
			"title": "Sinter", "version": cmp.Or(version, "unknown"),
			"description": "Any replica answers any route. A query parameter or JSON field that a route does not know is refused.",
		},
		Security: []map[string][]string{{"token": {}}, {}}, // a replica may have none
		Paths:    map[string]map[string]apiOperation{},
	}
	doc.Components.Schemas = types.schemas
	doc.Components.Security = map[string]map[string]string{
		"token": {"type": "http", "scheme": "bearer", "description": "The replica's --token, if it has one; or its --read-token, for requests that change nothing."},
	}
	doc.Components.Responses = map[string]apiBody{"Problem": {
		Description: "An RFC 9457 problem document, whose detail names the cause.",
		Headers:     map[string]apiSchema{"Retry-After": {"Seconds to wait, with 429 and 503.", jsonSchema{Type: "integer"}}},
		Content:     map[string]apiSchema{"application/problem+json": {Schema: types.object(reflect.TypeFor[problem]())}},
	}}
	for _, rt := range routes {
		path := strings.NewReplacer("...}", "}", "{$}", "").Replace(rt.path)
		if doc.Paths[path] == nil {
			doc.Paths[path] = map[string]apiOperation{}
		}
		doc.Paths[path][strings.ToLower(rt.method)] = rt.describe(rt.summary(), types)
	}
	for path, s := range mounted {
		doc.Paths[path] = map[string]apiOperation{"get": route{path: path, open: path == "/"}.describe(s, types)}
	}
	return doc
}

var wildcard = regexp.MustCompile(`\{(\w+)`)

func (rt route) summary() summary { return summaries[rt.method+" "+rt.path] }

func (rt route) describe(s summary, types components) apiOperation {
	text := jsonSchema{Type: "string"}
	content := func(document reflect.Type, others []string) map[string]apiSchema {
		media := map[string]apiSchema{}
		for _, name := range others {
			media[name] = apiSchema{}
		}
		if document != nil {
			media[jsonType] = apiSchema{Schema: types.describe(document)}
		}
		return media
	}
	op := apiOperation{ID: s.id, Summary: s.text, Responses: map[string]apiBody{
		"200":     {Description: "Success.", Content: content(rt.serve.response, s.gives)},
		"default": {Ref: "#/components/responses/Problem"},
	}}
	if rt.open {
		op.Security = []map[string][]string{}
	} else if rt.serve.run != nil {
		op.Description = fmt.Sprintf("A replica serves %d of these at once, and answers 429 to more.", rt.limit())
	}
	if media := content(rt.serve.request, s.takes); len(media) > 0 {
		op.Body = &apiBody{Content: media, Required: len(s.takes) > 0}
	}
	for _, match := range wildcard.FindAllStringSubmatch(rt.path, -1) {
		op.Parameters = append(op.Parameters, apiParameter{match[1], "path", "The name of the " + match[1] + ".", true, text})
	}
	for _, name := range rt.query {
		p := apiParameter{Name: name, In: "query"}
		p.Description, p.Schema = queryParameter(s.id, name)
		op.Parameters = append(op.Parameters, p)
	}
	if rt.serve.idempotent {
		op.Parameters = append(op.Parameters, apiParameter{
			"Idempotency-Key", "header", "A request that is repeated with the same key and body applies once.", false, text,
		})
	}
	if len(s.takes) > 0 {
		op.Parameters = append(op.Parameters, apiParameter{"Content-Encoding", "header", "gzip or zstd, if the body is compressed.", false, text})
	}
	return op
}
