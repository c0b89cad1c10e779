package interaction

import "github.com/orderloop/orderloop/internal/order"

// OpWorklistEntry reads how an order stands on the caller's worklist.
const OpWorklistEntry = "worklist-entry"

// worklistOperations are about the caller's own worklist.
func worklistOperations() []*Operation {
	instance, task := []Level{OnInstance}, []string{"Task"}
	return []*Operation{{
		ID: "Task-" + OpWorklistEntry, Name: OpWorklistEntry, Levels: instance, Types: task, Returns: "Parameters",
		Doc: "Returns the short number of the Task's order, its flags, whether it waits for the caller, and which of its people has it.",
	}, {
		ID: "Task-" + string(order.HandOver), Name: string(order.HandOver), Levels: instance, Types: task, Writes: true, Returns: "Task",
		Doc: "Gives the caller's own part in the Task's order to one of its people. It is on record in a Provenance that only the caller reads.",
		In: []Parameter{
			one("to", "The person, by their identifier. Without it, the order is nobody's.", "Reference"),
			one("reason", "What the person should know.", "string", "CodeableConcept"),
		},
	}}
}
