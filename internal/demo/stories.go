package demo

import (
	"time"

	"github.com/orderloop/orderloop/internal/order"
)

// The sample parties.
const (
	Clinic   order.PartyID = "demo-clinic"
	Lab      order.PartyID = "demo-lab"
	Pharmacy order.PartyID = "demo-pharmacy"
	heart    order.PartyID = "demo-cardiology"
	imaging  order.PartyID = "demo-imaging"
	hospital order.PartyID = "demo-hospital"
)

var names = map[order.PartyID]string{
	Clinic: "Demo Clinic", Lab: "Demo Laboratory", Pharmacy: "Demo Pharmacy", heart: "Demo Cardiology", imaging: "Demo Imaging", hospital: "Demo Hospital",
}

// story is an order of the clinic's, and what has happened to it since.
type story struct {
	service, reason, priority string
	medication                bool
	mode                      order.Mode
	// fulfillers may hold a name that is no party's.
	fulfillers []order.PartyID
	steps      []step
	// due, unless it is zero, is how soon after the steps the Task is needed.
	due time.Duration
}

// step is an action on the Task of the story's first fulfiller, or of the one that takes it.
type step struct {
	by     order.PartyID
	action order.Action
	// say holds pairs of a parameter and its text.
	say []string
	// result, if it is set, is a resource to give as output.
	result string
}

func to(parties ...order.PartyID) []order.PartyID { return parties }

func by(party order.PartyID, action order.Action, say ...string) step {
	return step{by: party, action: action, say: say}
}

func started(party order.PartyID, then ...step) []step {
	return append([]step{by(party, order.Accept), by(party, order.Start)}, then...)
}

// closeLoop stands for the placer's $complete on the Request.
var closeLoop = by(Clinic, order.Complete)

// EscalatesIn is how long after the first start one of the orders escalates.
const EscalatesIn = time.Minute

var stories = []story{
	{service: "Renal function tests", fulfillers: to(Lab), steps: started(Lab, by(Lab, order.Complete, "output", "Within the reference range"), closeLoop)},
	{service: "Chest X-ray", reason: "Cough for five weeks", fulfillers: to(imaging), steps: started(imaging, by(imaging, order.Complete, "output", "Clear lung fields"), closeLoop)},
	{service: "Atorvastatin 20 mg tablets", medication: true, fulfillers: to(Pharmacy), steps: started(Pharmacy, by(Pharmacy, order.Complete), closeLoop)},
	{service: "Liver function tests", fulfillers: to(Lab), steps: started(Lab, by(Lab, order.Complete, "output", "Within the reference range"), closeLoop)},
	{service: "Full blood count", reason: "Tiredness", fulfillers: to(Lab)},
	{service: "Thyroid function tests", fulfillers: to(Lab), steps: started(Lab, by(Lab, order.Progress, "businessStatus", "Specimen received"))},
	{service: "Haemoglobin A1c", reason: "Diabetes review", fulfillers: to(Lab), steps: started(Lab, by(Lab, order.Complete, "output", "58 mmol/mol, above target"))},
	{service: "Urine culture", fulfillers: to(Lab), steps: started(Lab, by(Clinic, order.RequestCancel, "reason", "The symptoms have cleared"))},
	{service: "Bone marrow biopsy", reason: "Unexplained anaemia", fulfillers: to(Lab), steps: []step{by(Lab, order.Reject, "reason", "Not offered at this site")}},
	{service: "Amoxicillin 500 mg capsules", medication: true, priority: "urgent", fulfillers: to(Pharmacy), steps: []step{by(Pharmacy, order.Accept)}},
	{service: "Cardiology referral", reason: "Breathless on exertion", priority: "urgent", fulfillers: to(heart, hospital), due: -time.Hour,
		steps: []step{by(heart, order.Receive, "note", "On the triage list")}},
	{service: "Echocardiogram", reason: "New murmur", fulfillers: to(heart), due: -time.Hour,
		steps: started(heart, by(heart, order.Hold, "reason", "The patient missed the appointment"))},
	{service: "MRI of the left knee", reason: "Locking after a fall", fulfillers: to(imaging),
		steps: []step{by(imaging, order.Accept), by(imaging, order.RequestInformation, "note", "Does the patient have any metal implants?")}},
	{service: "CT of the abdomen", mode: order.Bid, fulfillers: to(imaging, hospital),
		steps: []step{by(imaging, order.Accept, "output", "Tuesday morning"), by(hospital, order.Accept, "output", "Within ten days")}},
	{service: "Physiotherapy assessment", reason: "Low back pain", fulfillers: to("A practice that is not registered")},
	{service: "Fasting glucose", mode: order.OpenOffer},
	{service: "24-hour ECG", reason: "Palpitations", fulfillers: to(heart), due: EscalatesIn},
	{service: "Electrolytes", reason: "Started on spironolactone", fulfillers: to(Lab), steps: started(Lab, step{by: Lab, action: order.Complete, result: electrolytes})},
}

// electrolytes is a report with a critical value.
const electrolytes = `{"resourceType": "DiagnosticReport", "status": "final", "code": {"text": "Electrolytes"},
	"result": [{"reference": "#na"}, {"reference": "#k"}], "contained": [
	{"resourceType": "Observation", "id": "na", "status": "final", "code": {"text": "Sodium"}, "valueQuantity": {"value": 138, "unit": "mmol/L"},
		"referenceRange": [{"low": {"value": 135}, "high": {"value": 145}}]},
	{"resourceType": "Observation", "id": "k", "status": "final", "code": {"text": "Potassium"}, "valueQuantity": {"value": 7.4, "unit": "mmol/L"},
		"referenceRange": [{"low": {"value": 3.5}, "high": {"value": 5.2}}], "note": [{"text": "Repeated, and not haemolysed."}],
		"interpretation": [{"coding": [{"system": "http://terminology.hl7.org/CodeSystem/v3-ObservationInterpretation", "code": "HH"}]}]}]}`
