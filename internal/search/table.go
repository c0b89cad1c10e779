package search

// ConsentData lists where a Consent names the resources that it is given for.
var ConsentData = []string{"provision.data.reference", "provision.provision.data.reference"}

func token(name string, paths ...string) Param { return Param{Name: name, Kind: Token, Paths: paths} }
func ref(name string, paths ...string) Param   { return Param{Name: name, Kind: Reference, Paths: paths} }
func date(name string, paths ...string) Param  { return Param{Name: name, Kind: Date, Paths: paths} }
func text(name string, paths ...string) Param  { return Param{Name: name, Kind: String, Paths: paths} }
func uri(name string, paths ...string) Param   { return Param{Name: name, Kind: URI, Paths: paths} }

func (p Param) only(which string) Param { p.Only = which; return p }
func (p Param) in(column Column) Param  { p.Column = column; return p }
func (p Param) note(about string) Param { p.Note = about; return p }

var everyType = []Param{
	token("_id").in(ColumnID),
	date("_lastUpdated").in(ColumnLastUpdated),
	token("_tag", "meta.tag"),
	token("_security", "meta.security"),
	uri("_profile", "meta.profile"),
	uri("_source", "meta.source"),
}

// wherePresent applies to each type that has such an element, unless byType
// gives that type a parameter of the same name.
var wherePresent = []Param{
	token("identifier", "identifier", "masterIdentifier"),
	token("status", "status").in(ColumnStatus),
	token("intent", "intent"),
	token("priority", "priority"),
	token("category", "category"),
	token("code", "code"),
	token("active", "active"),
	ref("subject", "subject"),
	ref("patient", "subject", "patient", "beneficiary").only("Patient"),
	ref("encounter", "encounter"),
	ref("based-on", "basedOn"),
	ref("part-of", "partOf"),
	ref("replaces", "replaces"),
	ref("requester", "requester"),
	token("group-identifier", "groupIdentifier"),
	ref("instantiates-canonical", "instantiatesCanonical"),
	uri("instantiates-uri", "instantiatesUri"),
	uri("url", "url"),
	token("telecom", "telecom"),
	token("email", "telecom").only("email"),
	token("phone", "telecom").only("phone"),
}

var (
	personName = []Param{
		text("name", "name.text", "name.family", "name.given", "name.prefix", "name.suffix"),
		text("family", "name.family"),
		text("given", "name.given"),
		token("gender", "gender"),
	}
	address = []Param{
		text("address", "address.text", "address.line", "address.city", "address.district", "address.state",
			"address.postalCode", "address.country"),
		text("address-city", "address.city"),
		text("address-postalcode", "address.postalCode"),
	}
)

// byType holds the parameters of each type beyond everyType and wherePresent.
var byType = map[string][]Param{
	"Task": {
		date("authored-on", "authoredOn"),
		token("business-status", "businessStatus"),
		ref("focus", "focus"),
		date("modified", "lastModified"),
		ref("owner", "owner").in(ColumnOwner),
		ref("patient", "for").only("Patient"),
		token("performer", "performerType"),
		date("period", "executionPeriod"),
		ref("subject", "for"),
		token("group-or-identifier", "groupIdentifier", "identifier").note("Matches the group identifier or an identifier."),
		date("due-date", "restriction.period.end").note("When the Task is due: the end of restriction.period."),
		date("restriction-start", "restriction.period.start").note("The start of restriction.period."),
		date("restriction-period", "restriction.period").note("All of restriction.period, as a range."),
		ref("output", "output.valueReference").note("A resource among the outputs."),
		ref("input", "input.valueReference").note("A resource among the inputs."),
		token("placer").in(ColumnPlacer).note("The id of the party that asks."),
		token("fulfiller").in(ColumnFulfiller).note("The id of the party that the owner resolved to. Missing if unrouted or unclaimed."),
		date("deadline").in(ColumnDue).note("When the stage that the Task is in becomes overdue. Missing if no clock is running on it."),
		token("overdue").in(ColumnDue).note("Whether that deadline has passed: true or false."),
		token("stage").in(ColumnStage).note("What the Task is waiting for."),
		token("waiting-for").in(ColumnParty).note("The id of the party that it is waiting for."),
		token("order-number").in(ColumnNumber).note("The short number of the Task's order."),
		token("assignee").in(ColumnAssignee).note("The person, as system|value, to whom the caller has handed the Task's order."),
	},
	"ServiceRequest": {
		date("authored", "authoredOn"),
		token("body-site", "bodySite"),
		date("occurrence", "occurrenceDateTime", "occurrencePeriod", "occurrenceTiming"),
		ref("performer", "performer"),
		token("performer-type", "performerType"),
		token("requisition", "requisition"),
		ref("specimen", "specimen"),
	},
	"MedicationRequest": {
		date("authoredon", "authoredOn"),
		token("code", "medicationCodeableConcept"),
		date("date", "dosageInstruction.timing.event"),
		ref("intended-dispenser", "dispenseRequest.performer"),
		ref("intended-performer", "performer"),
		token("intended-performertype", "performerType"),
		ref("medication", "medicationReference"),
		ref("prior-prescription", "priorPrescription").note("The prescription that this one replaces."),
	},
	"DeviceRequest": {
		date("authored-on", "authoredOn"),
		token("code", "codeCodeableConcept"),
		ref("device", "codeReference"),
		date("event-date", "occurrenceDateTime", "occurrencePeriod"),
		ref("insurance", "insurance"),
		ref("performer", "performer"),
		ref("prior-request", "priorRequest"),
	},
	"NutritionOrder": {
		token("additive", "enteralFormula.additiveType"),
		date("datetime", "dateTime"),
		token("formula", "enteralFormula.baseFormulaType"),
		token("oraldiet", "oralDiet.type"),
		ref("provider", "orderer"),
		token("supplement", "supplement.type"),
	},
	"SupplyRequest": {
		date("date", "authoredOn"),
		ref("subject", "deliverTo"),
		ref("supplier", "supplier"),
	},
	"VisionPrescription": {
		date("datewritten", "dateWritten"),
		ref("prescriber", "prescriber"),
	},
	"CommunicationRequest": {
		date("authored", "authoredOn"),
		token("medium", "medium"),
		date("occurrence", "occurrenceDateTime"),
		ref("recipient", "recipient"),
		ref("sender", "sender"),
	},
	"RequestGroup": {
		ref("author", "author"),
		date("authored", "authoredOn"),
		ref("participant", "action.participant"),
		ref("activity-resource", "action.resource", "action.action.resource", "action.action.action.resource",
			"action.action.action.action.resource").note("A member of the group, as in the Clinical Order Workflows guide."),
	},

	"DiagnosticReport": {
		token("conclusion", "conclusionCode"),
		date("date", "effectiveDateTime", "effectivePeriod"),
		date("issued", "issued"),
		ref("media", "media.link"),
		ref("performer", "performer"),
		ref("result", "result"),
		ref("results-interpreter", "resultsInterpreter"),
		ref("specimen", "specimen"),
	},
	"Observation": {
		date("date", "effectiveDateTime", "effectivePeriod", "effectiveTiming", "effectiveInstant"),
		ref("derived-from", "derivedFrom"),
		ref("has-member", "hasMember"),
		ref("performer", "performer"),
		ref("specimen", "specimen"),
	},
	"Procedure":    {date("date", "performedDateTime", "performedPeriod"), ref("performer", "performer.actor")},
	"ImagingStudy": {ref("basedon", "basedOn"), date("started", "started"), token("modality", "series.modality")},
	"DocumentReference": {
		ref("author", "author"), date("date", "date"), ref("encounter", "context.encounter"),
		ref("related", "context.related"), token("type", "type"),
	},
	"Specimen": {
		token("accession", "accessionIdentifier"), token("type", "type"),
		date("collected", "collection.collectedDateTime", "collection.collectedPeriod"),
		ref("request", "request").note("The Request that the specimen was collected for."),
	},
	"MedicationDispense": {
		token("code", "medicationCodeableConcept"), ref("medication", "medicationReference"),
		ref("performer", "performer.actor"), ref("prescription", "authorizingPrescription"),
		date("whenhandedover", "whenHandedOver"), date("whenprepared", "whenPrepared"),
	},
	"MedicationAdministration": {
		token("code", "medicationCodeableConcept"), ref("request", "request"),
		date("effective-time", "effectiveDateTime", "effectivePeriod"),
	},
	"SupplyDelivery":        {ref("receiver", "receiver"), ref("supplier", "supplier")},
	"QuestionnaireResponse": {date("authored", "authored"), ref("questionnaire", "questionnaire")},
	"Appointment": {
		ref("actor", "participant.actor"), date("date", "start"), ref("patient", "participant.actor").only("Patient"),
	},
	"Encounter": {token("class", "class"), date("date", "period")},
	"Consent":   {ref("data", ConsentData...)},
	"Communication": {
		token("medium", "medium"), date("received", "received"), date("sent", "sent"),
		ref("recipient", "recipient"), ref("sender", "sender"),
		ref("about", "about").note("What the message is about, such as a Task."),
	},
	// Stored AuditEvents are never indexed again, so a parameter that is added here would miss them.
	"AuditEvent": {
		ref("entity", "entity.what"), ref("patient", "entity.what").only("Patient"), ref("agent", "agent.who"), token("altid", "agent.altId"),
		token("action", "action"), token("outcome", "outcome"), token("type", "type"), token("subtype", "subtype"), date("date").in(ColumnLastUpdated),
	},
	"Provenance": {
		ref("target", "target"), ref("patient", "target").only("Patient"), ref("agent", "agent.who"),
		token("agent-role", "agent.role"), token("agent-type", "agent.type"), ref("entity", "entity.what"),
		date("recorded", "recorded"), date("when", "occurredDateTime"),
		token("activity", "activity").note("The action that made the change."),
	},

	"Patient": append([]Param{
		date("birthdate", "birthDate"), ref("general-practitioner", "generalPractitioner"),
		ref("link", "link.other"), ref("organization", "managingOrganization"),
	}, append(personName, address...)...),
	"Practitioner": append(personName, address...),
	"Organization": append([]Param{
		text("name", "name", "alias"), token("type", "type"), ref("partof", "partOf"), ref("endpoint", "endpoint"),
	}, address...),
	"Location": append([]Param{
		text("name", "name", "alias"), token("type", "type"), ref("organization", "managingOrganization"),
	}, address...),
	"PractitionerRole": {
		date("date", "period"), ref("endpoint", "endpoint"), ref("location", "location"), ref("organization", "organization"),
		ref("practitioner", "practitioner"), token("role", "code"), ref("service", "healthcareService"),
		token("specialty", "specialty"),
	},
	"HealthcareService": {
		token("characteristic", "characteristic"), ref("coverage-area", "coverageArea"), ref("endpoint", "endpoint"),
		ref("location", "location"), text("name", "name"), ref("organization", "providedBy"), token("program", "program"),
		token("service-category", "category"), token("service-type", "type"), token("specialty", "specialty"),
	},
	"Subscription": {
		uri("url", "channel.endpoint"), token("type", "channel.type"), token("payload", "channel.payload"), text("criteria", "criteria"),
	},
	"Endpoint": {text("name", "name"), ref("organization", "managingOrganization")},
	"Coverage": {ref("beneficiary", "beneficiary"), ref("payor", "payor")},
	"Bundle":   {token("type", "type"), date("timestamp", "timestamp")},
}
