package console

import (
	"bytes"
	"embed"
	"html/template"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/identity"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/scope"
)

//go:embed templates assets
var files embed.FS

// pages holds each page's template, joined with the layout that they share.
var pages = sync.OnceValue(func() map[string]*template.Template {
	all := map[string]*template.Template{}
	names, _ := fs.Glob(files, "templates/*.html") // The pattern is well formed.
	for _, name := range names {
		all[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(template.New("layout.html").Funcs(template.FuncMap{
			"words": func(code any) string { return presenter.Spaced(text(code)) }, "text": text, "stage": presenter.StageName, "list": func(items ...any) []any { return items },
		}).ParseFS(files, "templates/layout.html", "templates/parts/*.html", name))
	}
	return all
})

// page is what every template is given.
type page struct {
	*visit
	Title string
	// Problem is why what the user sent was not done.
	Problem string
	Data    any
}

func (v *visit) render(status int, name string, p page) error {
	var body bytes.Buffer
	p.visit = v
	if err := pages()[name].Execute(&body, p); err != nil {
		return err
	}
	return v.send(status, "text/html", body.Bytes())
}

// retry shows a form again, as it was filled in, with why it was refused.
func (v *visit) retry(name string, p page, err error) error {
	refusal := v.faults().Refusal(err)
	p.Problem = refusal.Message()
	v.faults().Audit(v.ctx, v.base(), v.event(), refusal)
	return v.render(interaction.StatusOf(refusal), name, p)
}

func (v *visit) fail(err error) {
	if v.c.Writer.Written() {
		return
	}
	refusal, r := v.faults().Refusal(err), v.c.Request
	name, p := "error", page{Title: http.StatusText(interaction.StatusOf(refusal)), Problem: refusal.Message()}
	if refusal.Fault != fhir.Unauthenticated || r.Method != http.MethodGet || r.Header.Get("Authorization") != "" { // Otherwise it is only on its way to signing in.
		v.faults().Audit(v.ctx, v.base(), v.event(), refusal)
	}
	switch refusal.Fault {
	case fhir.Unauthenticated:
		if r.Method == http.MethodGet && r.Header.Get("Authorization") == "" && !v.refreshing() {
			_ = v.redirect("/console/sign-in?" + url.Values{"next": {r.URL.RequestURI()}}.Encode())
			return
		}
		v.c.Header("WWW-Authenticate", `Bearer realm="orderloop"`)
		name, p.Title = "sign-in", "Sign in"
	case fhir.Unavailable, fhir.Undecided, fhir.Throttled:
		v.c.Header("Retry-After", "5")
	default:
	}
	if v.render(interaction.StatusOf(refusal), name, p) != nil {
		v.c.String(http.StatusInternalServerError, "The page could not be made.")
	}
}

func (v *visit) asset() error {
	name := "assets/" + v.c.Param("name")
	if info, err := fs.Stat(files, name); err != nil || info.IsDir() {
		return fhir.Errorf(fhir.NotFound, "There is no such file.")
	}
	v.c.Header("Cache-Control", "max-age=300")
	http.ServeFileFS(v.c.Writer, v.c.Request, files, name)
	return nil
}

// The methods of page are what templates call.

func (p page) Prefix() string { return p.prefix }

// Link makes a console URL from a path and pairs of a parameter and its value. Empty values are left out.
func (p page) Link(to string, pairs ...any) string {
	return p.prefix + "/console" + to + queryString(url.Values{}, pairs...)
}

// Here is this page's URL with some parameters changed.
func (p page) Here(pairs ...any) string {
	return p.prefix + p.c.Request.URL.EscapedPath() + queryString(p.c.Request.URL.Query(), pairs...)
}

func (p page) Field(name string) string { return p.field(name) }
func (p page) At(path string) bool {
	return strings.TrimSuffix(p.c.Request.URL.Path, "/") == "/console"+path
}
func (p page) SignedIn() bool             { return p.presenter != nil }
func (p page) Writes() bool               { return p.caller.Scopes.Allows("Task", scope.Update) }
func (p page) Operator() bool             { return p.isOperator() }
func (p page) Caller() identity.Caller    { return p.caller }
func (p page) Viewer() presenter.Party    { return p.presenter.Party(p.caller.Party) }
func (p page) Parties() []presenter.Party { return p.presenter.Parties }
func (p page) When(t time.Time) string    { return p.presenter.When(t) }
func (p page) Since(t time.Time) string   { return presenter.Length(p.presenter.Now.Sub(t)) }
func (p page) Past(t time.Time) bool      { return !t.After(p.presenter.Now) }
func (p page) Zone() string               { return p.presenter.Store.Zone().String() }
func (p page) Priorities() []string       { return presenter.Priorities }
func (p page) Statuses() []order.Status   { return order.Statuses }

// Key makes a form that is sent twice count once.
func (p page) Key() string { return uuid.NewString() }
