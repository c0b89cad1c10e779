package fhir

import "slices"

// RequestStatus is the status of a Request in the words of the Request
// pattern. Some types spell these differently, and some lack one.
type RequestStatus string

// The statuses of a Request.
const (
	RequestDraft          RequestStatus = "draft"
	RequestActive         RequestStatus = "active"
	RequestOnHold         RequestStatus = "on-hold"
	RequestRevoked        RequestStatus = "revoked"
	RequestCompleted      RequestStatus = "completed"
	RequestEnteredInError RequestStatus = "entered-in-error"
	RequestUnknown        RequestStatus = "unknown"
)

// Ended reports whether the Request can never be active again.
func (s RequestStatus) Ended() bool {
	return s == RequestRevoked || s == RequestCompleted || s == RequestEnteredInError
}

// RequestType holds the facts in which the types of Request differ. Each
// string is an element's path, or empty where the type has no such element.
type RequestType struct {
	Name      string
	Subject   string
	Requester string
	// Performers says who is asked to do the work; the first path with a value decides.
	Performers []string
	// Service says what is asked for. It cannot be amended.
	Service []string
	// Classes holds the codes by which the directory can be matched to the Request.
	Classes    []string
	Group      string
	Replaces   string
	Occurrence string
	// Spelling gives the code of each status that the type spells differently,
	// and "" for one that it does not have.
	Spelling map[RequestStatus]string
}

// RequestTypes lists the resources that can be ordered.
var RequestTypes = []RequestType{
	{
		Name: "ServiceRequest", Subject: "subject", Requester: "requester", Performers: []string{"performer"},
		Service: []string{"code"}, Classes: []string{"code", "category", "performerType"},
		Group: "requisition", Replaces: "replaces", Occurrence: "occurrence",
	},
	{
		Name: "MedicationRequest", Subject: "subject", Requester: "requester",
		Performers: []string{"dispenseRequest.performer", "performer"},
		Service:    []string{"medicationCodeableConcept", "medicationReference"},
		Classes:    []string{"medicationCodeableConcept", "category", "performerType"},
		Group:      "groupIdentifier", Replaces: "priorPrescription",
		Spelling: map[RequestStatus]string{RequestRevoked: "stopped"},
	},
	{
		Name: "DeviceRequest", Subject: "subject", Requester: "requester", Performers: []string{"performer"},
		Service: []string{"codeCodeableConcept", "codeReference"}, Classes: []string{"codeCodeableConcept", "performerType"},
		Group: "groupIdentifier", Replaces: "priorRequest", Occurrence: "occurrence",
	},
	{
		Name: "NutritionOrder", Subject: "patient", Requester: "orderer",
		Service: []string{"oralDiet.type", "supplement.type", "enteralFormula.baseFormulaType"},
		Classes: []string{"oralDiet.type", "supplement.type", "enteralFormula.baseFormulaType"},
	},
	{
		Name: "SupplyRequest", Subject: "deliverTo", Requester: "requester", Performers: []string{"supplier"},
		Service: []string{"itemCodeableConcept", "itemReference"}, Classes: []string{"itemCodeableConcept", "category"},
		Occurrence: "occurrence",
		Spelling:   map[RequestStatus]string{RequestRevoked: "cancelled", RequestOnHold: "suspended"},
	},
	{
		Name: "VisionPrescription", Subject: "patient", Requester: "prescriber",
		Service: []string{"lensSpecification.product"}, Classes: []string{"lensSpecification.product"},
		Spelling: map[RequestStatus]string{RequestRevoked: "cancelled", RequestOnHold: "", RequestCompleted: ""},
	},
	{
		Name: "CommunicationRequest", Subject: "subject", Requester: "requester", Performers: []string{"sender"},
		Classes: []string{"category"}, Group: "groupIdentifier", Replaces: "replaces", Occurrence: "occurrence",
	},
	{
		Name: "RequestGroup", Subject: "subject", Requester: "author",
		Service: []string{"code"}, Classes: []string{"code"}, Group: "groupIdentifier", Replaces: "replaces",
	},
}

// RequestTypeNamed returns the facts of a type, if it is a Request or, like a Task, can be one.
func RequestTypeNamed(name string) (RequestType, bool) {
	if name == activityTask.Name {
		return activityTask, true
	}
	i := slices.IndexFunc(RequestTypes, func(t RequestType) bool { return t.Name == name })
	if i < 0 {
		return RequestType{}, false
	}
	return RequestTypes[i], true
}

// IsRequestType reports whether all resources of the named type can be ordered.
func IsRequestType(name string) bool {
	_, ok := RequestTypeNamed(name)
	return ok && name != activityTask.Name
}

// RequestTypeNames lists the names of the RequestTypes.
func RequestTypeNames() []string {
	names := make([]string, len(RequestTypes))
	for i, t := range RequestTypes {
		names[i] = t.Name
	}
	return names
}

// Code returns the type's own code for a status, if it has that status.
func (t RequestType) Code(status RequestStatus) (string, bool) {
	if code, differs := t.Spelling[status]; differs {
		return code, code != ""
	}
	return string(status), true
}

// StatusOf returns the status that one of the type's codes stands for.
func (t RequestType) StatusOf(code string) RequestStatus {
	switch code {
	case "":
		return RequestUnknown
	case "cancelled": // MedicationRequest has this beside "stopped", and both end the order.
		return RequestRevoked
	}
	for status, spelled := range t.Spelling {
		if spelled == code {
			return status
		}
	}
	return RequestStatus(code)
}
