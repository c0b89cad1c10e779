// Package bundle holds what FHIR asks of a transaction that needs no database: the
// names by which its entries know each other, and the order in which they are written.
package bundle

import (
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
)

// Entry is one interaction of a command.
type Entry struct {
	interaction.Interaction
	// Target is the resource that it writes, once that is known.
	Target fhir.Ref
}

// Dependencies returns the Requests and Tasks that an interaction's Task, $fulfill or $initiate names.
func Dependencies(base fhir.Base, in interaction.Interaction) []fhir.Ref {
	switch body := in.Resource; {
	case body == nil:
		return nil
	case in.Operation == string(order.Fulfill):
		return base.Locals(body.All("parameter.valueReference"))
	case strings.HasPrefix(in.Operation, "initiate-"):
		return base.Locals(body.Origins())
	case body.Type() == "Task":
		return base.Locals(slices.Concat(body.All("focus"), body.All("basedOn"), body.All("partOf")))
	default:
		return nil
	}
}
