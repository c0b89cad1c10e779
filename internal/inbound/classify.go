package inbound

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// ChangeRequestKind returns the kind of change request that a Task's code makes it, or "".
func ChangeRequestKind(task *fhir.Resource) order.Kind {
	for _, kind := range []order.Kind{order.Cancellation, order.Suspension, order.Resumption} {
		if fhir.HasCode(task.Get("code"), kind.Code()) {
			return kind
		}
	}
	return ""
}

// IsNewWork reports whether a Request or a Task asks for work that nobody has taken on yet.
func IsNewWork(resource *fhir.Resource) bool {
	if request, ok := fhir.AsRequest(resource); ok {
		return order.Unordered("", request).Unfulfillable() == ""
	}
	return ChangeRequestKind(resource) == "" && order.ServerKind(resource.Get("code")) == "" &&
		slices.Contains([]order.Status{order.Requested, order.Received, order.Ready}, order.Status(resource.Status()))
}
