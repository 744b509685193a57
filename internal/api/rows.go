package api

import (
	"cmp"
	"net/http"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/scan"
	"github.com/sinter-io/sinter/internal/schema"
)

func (h *handler) insert(w http.ResponseWriter, r *http.Request) error { return h.write(w, r, false) }

func (h *handler) deleteKeys(w http.ResponseWriter, r *http.Request) error {
	return h.write(w, r, true)
}

// inputOptions lists the parameters that say how to read a body of rows.
func inputOptions() (names []string) {
	for _, option := range rowformat.OptionList {
		names = append(names, option.Name)
	}
	return names
}

func (h *handler) write(w http.ResponseWriter, r *http.Request, deletes bool) (err error) {
	req := ingest.Request{IdempotencyKey: r.Header.Get("Idempotency-Key"), Delete: deletes}
	if req.Input.Format, err = rowformat.FromContentType(r.Header.Get("Content-Type")); err != nil {
		return statusError{http.StatusUnsupportedMediaType, err}
	}
	if req.Input.Options, err = rowformat.ParseOptions(r.URL.Query()); err != nil {
		return err
	}
	req.Input.Options = req.Input.Options.WithContentType(r.Header.Get("Content-Type"))
	var body *spool
	defer func() { body.close() }()
	return answer(func(r *http.Request) (report.Inserted, error) {
		return h.replica.Insert(r.Context(), r.PathValue("table"), func() (_ ingest.Request, err error) {
			if body, err = h.spooler.receive(w, r); err == nil {
				req.Input.Data, req.Input.Size, req.Input.MaxDecoded = body.data, body.size, h.spooler.mostDecoded(body)
			}
			return req, err
		})
	}).run(w, r)
}

func (h *handler) scan(w http.ResponseWriter, r *http.Request) (err error) {
	params := r.URL.Query()
	query := scan.Query{Where: params.Get("where"), At: params.Get("at")}
	if query.Columns, err = schema.SplitNames(params.Get("columns")); err != nil {
		return err
	}
	if query.Limit, err = countParameter(r, "limit", scan.NoLimit); err != nil {
		return err
	}
	format, err := rowformat.ParseFormat(cmp.Or(params.Get("format"), string(rowformat.NDJSON)))
	if err != nil {
		return fault.Invalid.Wrap(err)
	}
	if h.passOn(w, r) {
		return nil
	}
	w.Header().Set(servedBy, h.replica.Name())
	w.Header().Set("Content-Type", format.ContentType())
	out := &stream{w: w}
	err = h.replica.Scan(r.Context(), r.PathValue("table"), query, format, out)
	if err != nil && out.begun {
		if r.Context().Err() == nil {
			h.logger.WarnContext(r.Context(), "a scan failed midway", "table", r.PathValue("table"), "error", err)
		}
		panic(http.ErrAbortHandler) // breaks the connection, so that no client takes the rows for complete
	}
	return err
}

// stream is a response that knows whether it has begun.
type stream struct {
	w     http.ResponseWriter
	begun bool
}

func (s *stream) Write(p []byte) (int, error) {
	s.begun = true
	return s.w.Write(p)
}
