package command

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// A code is 16 characters of Crockford's base 32, which is 80 bits and has no
// two characters that look alike on paper.
const (
	codeAlphabet = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
	codeLength   = 16
)

func (w *working) addRequisitionCode(task *fhir.Resource) {
	if w.RequisitionCode == "" {
		code := make([]byte, codeLength)
		_, _ = rand.Read(code) // Never fails.
		for i := range code {
			code[i] = codeAlphabet[int(code[i])%len(codeAlphabet)]
		}
		w.RequisitionCode = string(code)
	}
	c := w.RequisitionCode
	task.AddNew("identifier", fhir.Identifier{System: order.SystemRequisitionCode, Value: c[:4] + "-" + c[4:8] + "-" + c[8:12] + "-" + c[12:]}.Element())
}

// normalCode reads a code as people type it.
func normalCode(typed string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == 'O':
			return '0'
		case r == 'I' || r == 'L':
			return '1'
		case r == 'U' || strings.ContainsRune(codeAlphabet, r):
			return r
		default:
			return -1
		}
	}, strings.ToUpper(typed))
}

func sameCode(given, stored string) bool {
	return stored != "" && subtle.ConstantTimeCompare([]byte(given), []byte(stored)) == 1
}

// claimsByCode reports whether a version of a Task that is on offer accepts it, and gives its requisition code.
func (w *working) claimsByCode(t *order.Task, sent *fhir.Resource) bool {
	return sent != nil && t.Claimable() && t.Status == order.Requested && order.Status(sent.Status()) == order.Accepted &&
		slices.ContainsFunc(sent.Identifiers(), func(id fhir.Identifier) bool {
			return id.System == order.SystemRequisitionCode && sameCode(normalCode(id.Value), w.RequisitionCode)
		})
}

// taskWithCode returns the latest Task that was on offer under a requisition code.
func (x *execution) taskWithCode(ctx context.Context, code string) (*working, *store.Record, error) {
	if code == "" {
		return nil, nil, fhir.Errorf(fhir.Invalid, "$claim needs the parameter code, or a Task in its URL.")
	}
	unknown := fhir.Errorf(fhir.NotFound, "No order has that requisition code.")
	id, err := x.tx.OrderWithCode(ctx, code)
	if id == "" {
		return nil, nil, firstError(err, unknown)
	}
	w, err := x.order(ctx, id)
	if err != nil {
		return nil, nil, err
	}
	for _, t := range slices.Backward(w.Tasks) {
		if t.Mode == order.OpenOffer && t.Status != order.Draft {
			record, err := x.tx.Lock(ctx, t.ID.Ref())
			return w, record, err
		}
	}
	return nil, nil, unknown
}
