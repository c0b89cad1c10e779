package order

// This file records what happens to an order without a command to the rules. Each function returns a copy.

// RecordDeath notes that the patient has died, or that this was a mistake. It ends nothing: what becomes of the order is for its placer to say.
func RecordDeath(o *Order, deceased bool) *Order {
	changed := o.clone()
	changed.Deceased = deceased
	return changed
}

// RecordMerge notes that the patient's record has been replaced by another.
func RecordMerge(o *Order) *Order {
	changed := o.clone()
	changed.Merges++
	return changed
}

// RecordAmendment notes that a member of the order's group has been amended.
func RecordAmendment(o *Order) *Order {
	changed := o.clone()
	changed.Amendments++
	return changed
}

// RecordLateOutput notes that a result of a Task that has ended is new, or has changed.
func RecordLateOutput(o *Order, id TaskID) *Order {
	changed := o.clone()
	changed.Task(id).LateOutputs++
	return changed
}

// RecordExpiry notes whether the Request's validity has run out. That matters only if there is work left.
func RecordExpiry(o *Order, past bool) *Order {
	changed := o.clone()
	changed.Expired = past && (o.Expired || o.Unfinished())
	return changed
}
