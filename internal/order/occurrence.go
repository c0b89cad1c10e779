package order

import "slices"

// fulfilled counts the times that the Request has been fulfilled. A completed Task is at least one, and as many as its results show.
func (o *Order) fulfilled() (count int) {
	for _, t := range o.Tasks {
		if t.Kind == Coordination && t.done() {
			count += max(1, t.Fulfilled)
		}
	}
	return count
}

// OccurrencesLeft counts the occurrences and refills that the Request still allows.
func (o *Order) OccurrencesLeft() int {
	if o.Request == nil {
		return 0
	}
	return max(0, max(o.Request.Fulfilments, 1)-o.fulfilled())
}

// Unfinished reports whether the order's Request is live, and some of its work is still to be done.
func (o *Order) Unfinished() bool {
	return o.Request != nil && len(o.Tasks) > 0 && !o.ended() && (o.OccurrencesLeft() > 0 || slices.ContainsFunc(o.Tasks, isOpenCoordination))
}

// nextOccurrence is the wait for the next occurrence, after a Task that is completed. A pharmacy dispenses a refill
// by itself, and so does any fulfiller whose results move its Task. Another does nothing until the placer raises the next Task.
func (o *Order) nextOccurrence(last Task) Wait {
	wait := Wait{Task: last.ID, Stage: StageOccurrence, Party: o.Placer, Occurrence: o.fulfilled()}
	if last.Fulfiller != "" && (last.Inferred || last.Fulfilled > 1 || o.Request.Ref.Type == "MedicationRequest") {
		wait.Party = last.Fulfiller
	}
	return wait
}
