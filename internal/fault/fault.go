// Package fault turns errors into refusals that are fit for a client, and puts them on record.
package fault

import (
	"context"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

// Reporter logs and audits what goes wrong.
type Reporter struct {
	Store *store.Store
	Log   *zap.Logger
}

// Refusal turns any error into one that is fit for a client, and logs those
// that are not the client's doing.
func (r Reporter) Refusal(err error) *fhir.Error {
	if refusal := fhir.Refusal(err); refusal != nil {
		return refusal
	}
	switch {
	case store.InDoubt(err):
		r.Log.Warn("lost the database during a commit", zap.Error(err))
		return Undecided()
	case store.Transient(err):
		r.Log.Warn("the database did not answer", zap.Error(err))
		return fhir.Errorf(fhir.Unavailable, "The database did not answer in time. Nothing was changed; try again.")
	default:
		incident := uuid.NewString()
		r.Log.Error("internal error", zap.String("incident", incident), zap.Error(err))
		return fhir.Errorf(fhir.Internal, "The server failed, and nothing was changed. Its log has the cause under incident %s.", incident)
	}
}

// Undecided is the refusal for a change whose outcome is not known.
func Undecided() *fhir.Error {
	return fhir.Errorf(fhir.Undecided, "Contact with the database was lost, and this request may or may not have been applied. "+
		"Send it again with the same Idempotency-Key, or read the resource.")
}

// anonymous bounds how fast callers with no credential can add to the audit trail. Metrics count them all.
var anonymous = rate.NewLimiter(10, 1000)

// Audit records a refusal, unless it only says that the server is busy or
// failing, when a write would make that worse. Failing at it changes no answer.
func (r Reporter) Audit(ctx context.Context, base fhir.Base, e audit.Event, refusal *fhir.Error) {
	if slices.Contains([]fhir.Fault{fhir.Throttled, fhir.Unavailable, fhir.Undecided}, refusal.Fault) {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	if e.Refusal = refusal; e.Actor.Party == "" && !anonymous.Allow() {
		return
	}
	if err := r.Store.Audit(ctx, base, e); err != nil {
		r.Log.Warn("a refusal is missing from the audit trail", zap.Error(err))
	}
}

// Recover turns a panic into an error. It must be deferred.
func Recover(err *error) {
	if cause := recover(); cause != nil {
		*err = Panicked(cause)
	}
}

// Panicked describes a panic without its value, which may hold patient data.
func Panicked(cause any) error { return fmt.Errorf("panic (%T)\n%s", cause, debug.Stack()) }
