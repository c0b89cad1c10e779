// Package console serves the pages on which staff see what is stuck, and fix it.
// Each click is the same command as the operation of that name.
package console

import (
	"context"
	"net/http"
	"net/url"
	"slices"

	"github.com/gin-gonic/gin"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/alerter"
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/exchange"
	"github.com/orderloop/orderloop/internal/fault"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/identity"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/store"
)

// Config is what the console needs.
type Config struct {
	Commands *command.Service
	Store    *store.Store
	Policy   *policy.Policy
	Temporal *command.Temporal
	Log      *zap.Logger
	Gate     identity.Gate
	// PublicURL is where browsers reach the server. If it is empty, each request's Host says.
	PublicURL string
	// TemporalUI is served to the operator under /temporal, unless it is nil.
	TemporalUI http.Handler
	// Exchange checks partners' servers.
	Exchange *exchange.Service
	Alerts   config.Alerts
	// Preview holds the mails that the demo would have sent, and is otherwise nil.
	Preview *alerter.Preview
}

type console struct {
	Config
	// prefix is the path under which a proxy serves us.
	prefix   string
	recorded recent
}

// Mount adds the console's routes.
func Mount(router *gin.Engine, with Config) {
	s := &console{Config: with}
	if public, err := url.Parse(with.PublicURL); err == nil {
		s.prefix = public.EscapedPath()
	}
	open := func(method, path string, handler func(*visit) error) { router.Handle(method, path, s.handle(handler)) }
	open(http.MethodGet, "/console/assets/:name", (*visit).asset)
	open(http.MethodGet, "/console/sign-in", (*visit).signInPage)
	open(http.MethodPost, "/console/sign-in", (*visit).signIn)
	open(http.MethodGet, "/console/sign-in/oidc", (*visit).beginSignOn)
	open(http.MethodGet, signOnReturn, (*visit).endSignOn)
	open(http.MethodPost, "/console/sign-in/oidc/logout", (*visit).logOut)
	open(http.MethodGet, "/console/join", (*visit).joinPage)
	open(http.MethodPost, "/console/join", (*visit).join)

	for _, route := range slices.Concat(listRoutes, orderRoutes, siteRoutes) {
		open(route.method, route.path, func(v *visit) error {
			if err := v.admit(); err != nil {
				return err
			}
			return route.handler(v)
		})
	}
}

// visit is one request for a page.
type visit struct {
	*console
	c      *gin.Context
	ctx    context.Context
	caller identity.Caller
	// presenter is nil until the caller is known.
	presenter *presenter.Presenter
}

const (
	temporalPages = "/temporal/*path"
	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

func (s *console) handle(handler func(*visit) error) gin.HandlerFunc {
	return func(c *gin.Context) {
		ctx, cancel := context.WithTimeout(c.Request.Context(), s.Gate.Guard.QueryTime)
		defer cancel()
		v := &visit{console: s, c: c, ctx: ctx}
		for name, value := range map[string]string{
			"Content-Security-Policy": contentPolicy, "X-Content-Type-Options": "nosniff", "Cache-Control": "no-store",
			"Referrer-Policy": "same-origin", // A URL may hold a patient's name.
		} {
			c.Header(name, value)
		}
		defer func() {
			if cause := recover(); cause != nil {
				v.fail(fault.Panicked(cause))
			}
		}()
		err := v.readForm()
		if err == nil {
			err = handler(v)
		}
		if err != nil {
			v.fail(err)
		}
	}
}

func (v *visit) admit() (err error) {
	if v.caller, err = v.Gate.Identify(v.ctx, v.c.Request); err != nil {
		return err
	}
	if err := v.caller.Scopes.Require(scope.AnyType, scope.Read+scope.Search); err != nil && v.c.FullPath() != "/console/sign-out" {
		return err // A page joins many types.
	}
	if v.presenter, err = presenter.Open(v.ctx, query.View{
		Store: v.Store.Reader, Policy: v.Policy, Actor: v.caller.Actor, Scopes: v.caller.Scopes, Base: v.base(),
	}); err != nil {
		return err
	}
	if v.c.Request.Method == http.MethodPost && v.c.FullPath() != temporalPages && !v.caller.Proves(v.c.Request.PostForm.Get("proof")) {
		return fhir.Errorf(fhir.Forbidden, "This form is from an earlier sign-in, or from another site. Nothing was done. Open the page again.")
	}
	return nil
}

func (v *visit) isOperator() bool { return v.caller.Party == order.Operator }

func (v *visit) root() string { return identity.Root(v.PublicURL, v.c.Request) }

func (v *visit) base() fhir.Base { return fhir.Base(v.root() + "/fhir") }

func (v *visit) redirect(path string) error {
	v.c.Redirect(http.StatusSeeOther, v.prefix+path)
	return nil
}

func (v *visit) home() error { return v.redirect("/console") }

func (v *visit) temporal() error {
	switch {
	case !v.isOperator():
		return fhir.Errorf(fhir.Forbidden, "Only the operator may open Temporal's UI. Each order's page has its timeline.")
	case v.TemporalUI == nil:
		return fhir.Errorf(fhir.NotFound, "This build has no Temporal UI. Use the one of your Temporal cluster.")
	case v.c.Param("path") == "":
		return v.redirect("/temporal/")
	}
	http.StripPrefix("/temporal", v.TemporalUI).ServeHTTP(v.c.Writer, v.c.Request)
	return nil
}

func (v *visit) faults() fault.Reporter { return fault.Reporter{Store: v.Store, Log: v.Log} }
