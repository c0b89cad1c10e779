package e2e

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const cpg = "http://hl7.org/fhir/uv/cpg/"

// guideRow is a row of the guide's tables, written out apart from the product's.
type guideRow struct {
	code, kind string
	// events gives, for each event, its type, how to ask for it, and its status when prepared and when done.
	events []string
}

var guideRows = []guideRow{
	{"send-message", "CommunicationRequest", []string{"Communication Communication preparation completed"}},
	{"collect-information", "Task", []string{"QuestionnaireResponse QuestionnaireResponse in-progress completed"}},
	{"order-medication", "MedicationRequest", []string{
		"MedicationDispense MedicationDispense preparation completed", "MedicationAdministration MedicationAdministration in-progress completed",
		"MedicationStatement MedicationStatement intended completed",
	}},
	{"dispense-medication", "Task", []string{"MedicationDispense MedicationDispense preparation completed"}},
	{"administer-medication", "Task", []string{"MedicationAdministration MedicationAdministration in-progress completed"}},
	{"document-medication", "Task", []string{"MedicationStatement MedicationStatement intended completed"}},
	{"recommend-immunization", "MedicationRequest", []string{"Immunization Immunization completed completed"}},
	{"order-service", "ServiceRequest", []string{"Procedure Procedure preparation completed"}},
	{"enrollment", "Task", []string{"EpisodeOfCare EpisodeOfCare planned finished"}},
	{"generate-report", "Task", []string{
		"MeasureReport CPGMetricReport pending complete", "Composition CPGCaseSummary preliminary final",
		"Composition CPGCasePlanSummary preliminary final", "Composition CPGCasePlanProgressingNote preliminary final",
	}},
	{"propose-diagnosis", "Task", []string{"Condition Condition - -"}},
	{"record-detected-issue", "Task", []string{"DetectedIssue DetectedIssue preliminary final"}},
	{"record-inference", "Task", []string{"Observation Observation preliminary final"}},
	{"report-flag", "Task", []string{"Flag Flag active inactive"}},
}

func (g guideRow) definition() doc {
	d := doc{
		"resourceType": "ActivityDefinition", "url": "http://example.org/" + unique(g.code), "version": "2", "status": "active",
		"title": "Guideline: " + g.code, "kind": g.kind, "code": coded(cpg+"CodeSystem/cpg-activity-type-cs", g.code),
	}
	switch g.code {
	case "recommend-immunization":
		return d.with("profile", cpg+"StructureDefinition/cpg-immunizationrequest", "productCodeableConcept", words("A vaccine"))
	case "order-medication", "dispense-medication", "administer-medication", "document-medication":
		return d.with("productCodeableConcept", words("A medicine"))
	case "collect-information":
		return d.with("extension", list{doc{"url": cpg + "StructureDefinition/cpg-collectWith", "valueCanonical": "http://example.org/Questionnaire/1"}})
	case "generate-report":
		return d.with("extension", list{doc{"url": cpg + "StructureDefinition/cpg-reportWith", "valueCanonical": "http://example.org/Measure/1"}})
	default:
		return d
	}
}

// spelled returns the guide's status for active, on hold or revoked.
func (g guideRow) spelled(status string) string {
	if own := map[string]string{"Task active": "in-progress", "Task revoked": "failed", "MedicationRequest revoked": "stopped"}[g.kind+" "+status]; own != "" {
		return own
	}
	return status
}

// propose applies a definition of the activity, and saves the proposal.
func (s *scene) propose(g guideRow) doc {
	s.t.Helper()
	return s.clinic.create(s.clinic.op(s.clinic.create(g.definition()), "apply", "subject", s.patient.ref()).ok())
}

func (p *party) initiate(phase string, prepared doc) *response {
	p.t.Helper()
	return p.post(prepared.text("resourceType")+"/$initiate-"+phase, prepared)
}

// onward prepares and initiates the next phase of a Request, as active.
func (p *party) onward(from doc, phase string) doc {
	p.t.Helper()
	return p.initiate(phase, p.do(from, "prepare-"+phase).with("status", from.status())).is(http.StatusCreated)
}

func intentOf(request doc) string {
	return request.text("intent") + request.text("extension.valueCode")
}

func TestEveryActivityGoesThroughEachOfItsPhases(t *testing.T) {
	for _, g := range guideRows {
		for _, row := range g.events {
			e := strings.Fields(row)
			kind, asked, prepared, done := e[0], e[1], strings.Trim(e[2], "-"), strings.Trim(e[3], "-")
			t.Run(g.code+"/"+asked, func(t *testing.T) {
				s := newScene(t)
				proposal := s.propose(g)
				require.Equal(t, []string{g.kind, "proposal", g.spelled("active")}, []string{proposal.text("resourceType"), intentOf(proposal), proposal.status()})
				require.Regexp(t, `^http://example.org/`+g.code+`-\w+\|2$`, proposal.text("instantiatesCanonical")+proposal.text("extension.valueCanonical"))

				draft := s.clinic.do(proposal, "prepare-plan")
				require.Equal(t, []string{"", "plan", "draft", proposal.ref()}, []string{draft.text("id"), intentOf(draft), draft.status(), draft.text("basedOn.reference")})
				require.Len(t, s.clinic.search(g.kind), 1, "to prepare saves nothing")
				plan := s.clinic.initiate("plan", draft).is(http.StatusCreated)
				plan = s.clinic.put(plan.with("status", g.spelled("active"))).ok()

				order := s.clinic.onward(plan, "order")
				require.Equal(t, "order "+plan.ref(), intentOf(order)+" "+order.text("basedOn.reference"))
				s.expect(proposal, g.spelled("active"), plan, "completed", order, g.spelled("active"))

				draft = s.clinic.op(order, "prepare-perform", "type", asked).ok()
				require.Equal(t, []string{kind, prepared}, []string{draft.text("resourceType"), draft.status()})
				require.Contains(t, string(draft.json()), order.ref())
				require.Equal(t, s.patient.ref(), draft.text("subject.reference")+draft.text("patient.reference"))
				require.Empty(t, s.clinic.search(kind))
				event := s.clinic.initiate("perform", draft).is(http.StatusCreated)
				if prepared == "preparation" || prepared == "intended" || prepared == "planned" {
					s.expect(order, g.spelled("active"))
					s.clinic.do(event, "start")
				}
				if prepared != done {
					event = s.clinic.do(event, "complete")
				}
				require.Equal(t, done, event.status())
				if g.code == "order-medication" && kind != "MedicationDispense" {
					s.expect(order, "active") // One dose, or one note of it, is not the whole prescription.
				} else {
					s.expect(order, "completed")
				}
				require.Contains(t, string(s.clinic.op(event, "entered-in-error", "reason", "Wrong chart").ok().json()), "error")
			})
		}
	}
}

func TestEachCheckOnARequestRefuses(t *testing.T) {
	for _, g := range guideRows {
		t.Run(g.code, func(t *testing.T) {
			s := newScene(t)
			conflict := func(r *response, words ...string) { t.Helper(); r.refused(http.StatusConflict, words...) }
			proposal := s.propose(g)
			plan, order, event := s.clinic.do(proposal, "prepare-plan"), s.clinic.do(proposal, "prepare-order"), s.clinic.do(proposal, "prepare-perform")
			inactive := func(status string) {
				t.Helper()
				s.expect(proposal, g.spelled(status))
				for phase, prepared := range map[string]doc{"plan": plan, "order": order, "perform": event} {
					conflict(s.clinic.op(proposal, "prepare-"+phase), g.spelled(status))
					conflict(s.clinic.initiate(phase, prepared), g.spelled(status))
				}
				conflict(s.clinic.op(proposal, "suspend", "reason", "Another reason"))
				conflict(s.clinic.put(s.clinic.read(proposal).with("note", list{words("An update")})))
			}

			conflict(s.clinic.op(proposal, "resume"))
			for phase, prepared := range map[string]doc{"plan": plan, "order": order} {
				conflict(s.clinic.initiate(phase, prepared.with("basedOn", nil)), "not based on")
				conflict(s.clinic.initiate(phase, prepared.with("status", "on-hold")), "must be draft")
			}
			conflict(s.clinic.initiate("plan", order), "must be plan")
			conflict(s.clinic.initiate("order", plan), "must be order")
			conflict(s.clinic.initiate("perform", event.with("basedOn", nil, "request", nil, "authorizingPrescription", nil, "extension", nil, "referralRequest", nil)), "not based on")
			if wrong := map[bool]string{true: "error", false: "entered-in-error"}[g.code == "generate-report"]; event["status"] != nil {
				conflict(s.clinic.initiate("perform", event.with("status", wrong)), "must be in preparation")
			}

			require.Contains(t, string(s.clinic.op(proposal, "suspend", "reason", "Awaiting tests").ok().json()), "Awaiting tests")
			inactive("on-hold")
			require.NotContains(t, string(s.clinic.do(proposal, "resume").json()), "Awaiting tests")

			planned := s.clinic.onward(proposal, "plan")
			conflict(s.clinic.op(planned, "prepare-plan"), "intent")
			conflict(s.clinic.initiate("plan", plan.with("basedOn", list{refTo(planned)})), "intent")
			ordered := s.clinic.onward(planned, "order")
			conflict(s.clinic.op(ordered, "prepare-order"), "intent")
			conflict(s.clinic.initiate("order", order.with("basedOn", list{refTo(ordered)})), "intent")
			conflict(s.clinic.op(planned, "revoke"), "completed")

			require.Contains(t, string(s.clinic.op(proposal, "revoke", "reason", "Not for this patient").ok().json()), "Not for this patient")
			inactive("revoked")
			require.Equal(t, "entered-in-error", s.clinic.do(proposal, "entered-in-error").status())
		})
	}
}

func TestEachCheckOnAnEventRefusesByOperationAndByPUT(t *testing.T) {
	s := newScene(t)
	to := map[string]string{"start": "in-progress", "not-done": "not-done", "suspend": "on-hold", "resume": "in-progress", "stop": "stopped", "complete": "completed"}
	for from, allowed := range map[string]string{
		"preparation": "start not-done", "in-progress": "suspend stop complete", "on-hold": "resume", "not-done": "", "stopped": "", "completed": "",
	} {
		event := func() doc {
			return s.clinic.create(doc{"resourceType": "Procedure", "status": from, "subject": refTo(s.patient)})
		}
		reachable := map[string]bool{}
		for action := range strings.FieldsSeq(allowed) {
			reachable[to[action]] = true
		}
		for action, status := range to {
			if strings.Contains(" "+allowed+" ", " "+action+" ") {
				require.Equal(t, status, s.clinic.do(event(), action).status())
			} else {
				s.clinic.op(event(), action).refused(http.StatusConflict, "is "+from, "$entered-in-error")
			}
			if answer := s.clinic.put(event().with("status", status)); reachable[status] || status == from {
				answer.ok()
			} else {
				answer.refused(http.StatusConflict, "is "+from)
			}
		}
		require.Equal(t, "entered-in-error", s.clinic.do(event(), "entered-in-error").status())
		require.Equal(t, map[bool]int{true: http.StatusConflict, false: http.StatusOK}[from == "on-hold"], s.clinic.put(event().with("note", list{words("Amended")})).code, from)
		s.lab.op(event(), "entered-in-error").refused(http.StatusNotFound)
	}
	answers := s.clinic.create(doc{"resourceType": "QuestionnaireResponse", "status": "in-progress"})
	s.clinic.op(answers, "suspend").refused(http.StatusConflict, "R4 gives a QuestionnaireResponse no status for on-hold")
	require.Contains(t, s.clinic.op(answers, "stop", "reason", "Too tired").ok().text("extension.url"), "event-statusReason")
}

func TestOnePlanIsOrderedOnce(t *testing.T) {
	s := newScene(t)
	prepared := s.clinic.do(s.clinic.create(s.request("intent", "plan")), "prepare-order")
	require.Equal(t, map[int]int{http.StatusCreated: 1, http.StatusConflict: 7}, tally(together(8, func(int) *response { return s.clinic.initiate("order", prepared) })))
	s.clinic.only("ServiceRequest?intent=order")
}

func TestDoNotPerformIsCarriedAlongAndHasNoEvent(t *testing.T) {
	for _, g := range []guideRow{guideRows[2], guideRows[3]} {
		t.Run(g.code, func(t *testing.T) {
			s := newScene(t)
			proposal := s.clinic.create(s.clinic.post("ActivityDefinition/$apply",
				params("subject", s.patient.ref(), "activityDefinition", g.definition().with("doNotPerform", true))).ok())
			s.clinic.initiate("plan", s.clinic.do(proposal, "prepare-plan").with("doNotPerform", nil, "modifierExtension", nil)).refused(http.StatusConflict, "doNotPerform")
			order := s.clinic.onward(s.clinic.onward(proposal, "plan"), "order")
			s.clinic.op(order, "prepare-perform").refused(http.StatusConflict, "doNotPerform")
			s.clinic.post("$fulfill", params("request", refTo(order), "performer", ref(s.lab.org()))).refused(http.StatusConflict, "doNotPerform")
		})
	}
}

func TestAPrescriptionIsCompleteAfterItsLastRefill(t *testing.T) {
	s := newScene(t)
	prescription := s.clinic.create(requestOf("MedicationRequest", s.patient).with("dispenseRequest", doc{"numberOfRepeatsAllowed": 1}))
	prepared := s.clinic.do(prescription, "prepare-perform")
	dispense := func(actions ...string) {
		s.clinic.do(s.clinic.initiate("perform", prepared).is(http.StatusCreated), actions...)
	}
	dispense("start", "complete")
	dispense("not-done")
	s.expect(prescription, "active")
	last := s.clinic.initiate("perform", prepared).is(http.StatusCreated)
	s.clinic.initiate("perform", prepared).refused(http.StatusConflict, "as often as it allows")
	s.clinic.do(last, "start", "complete")
	s.expect(prescription, "completed")
}

func TestAnEventShowsOnItsCoordinationTaskAndInTheConsole(t *testing.T) {
	for _, c := range []struct {
		g       guideRow
		options list
		closed  string
	}{{guideRows[7], nil, "active"}, {guideRows[7], list{"auto_complete", true}, "completed"}, {guideRows[3], nil, "in-progress"}} {
		t.Run(c.g.code+"/"+c.closed, func(t *testing.T) {
			s := newScene(t)
			s.placedBy(s.party("clinic", c.options...))
			proposal := s.propose(c.g)
			s.clinic.post("$fulfill", params("request", refTo(proposal))).refused(http.StatusConflict, "$prepare-order")
			order := s.clinic.onward(s.clinic.onward(proposal, "plan"), "order")
			placed := s.clinic.post("$fulfill", params("request", refTo(order), "performer", ref(s.lab.org()))).is(http.StatusCreated).resources()
			task := s.lab.do(placed[1], "accept")

			prepared := s.lab.do(order, "prepare-perform")
			s.party("stranger").initiate("perform", prepared).refused(http.StatusConflict, "not found")
			event := s.lab.initiate("perform", prepared).is(http.StatusCreated)
			for _, step := range [][2]string{{"start", "in-progress"}, {"suspend", "on-hold"}, {"resume", "in-progress"}} {
				s.lab.do(event, step[0])
				s.expect(task, step[1])
			}
			s.clinic.op(event, "complete").refused(http.StatusForbidden)
			s.lab.put(s.lab.read(event).with("status", "completed")).ok()
			s.expect(task, "completed", order, c.closed)
			require.Equal(t, event.ref(), s.clinic.read(task).text("output.valueReference.reference"))

			require.Regexp(t, `(?s)From guideline to event.*Definition.*Guideline: `+c.g.code+`.*Proposal.*Plan.*Order.*Event`,
				s.clinic.page(s.clinic.worklist("show=all")[0], http.StatusOK))
		})
	}
}

func TestAnEventThatIsStoppedFailsItsTask(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept")
	event := s.lab.initiate("perform", s.lab.do(request, "prepare-perform").with("status", "in-progress")).is(http.StatusCreated)
	s.lab.op(event, "stop", "reason", "The patient felt faint").ok()
	s.expect(task, "failed", request, "active")
	require.Contains(t, s.clinic.read(task).text("statusReason.text"), "felt faint")
}

func TestADefinitionIsAppliedWhollyOrNotAtAll(t *testing.T) {
	s := newScene(t)
	definition := guideRows[2].definition()
	apply := func(pairs ...any) *response {
		return s.clinic.post("ActivityDefinition/$apply", params("subject", s.patient.ref(), "activityDefinition", definition.with(pairs...)))
	}
	apply("dynamicValue", list{doc{"path": "priority", "expression": doc{"language": "text/cql", "expression": "Urgency"}}}).
		refused(http.StatusUnprocessableEntity, "text/cql", "dynamicValue")
	apply("transform", "http://example.org/StructureMap/1").refused(http.StatusUnprocessableEntity, "FHIR Mapping Language")
	apply("bodySite", list{words("Arm")}).refused(http.StatusUnprocessableEntity, "no place", "bodySite")
	apply("kind", "Claim").refused(http.StatusUnprocessableEntity, "Claim")
	apply("status", "retired").refused(http.StatusConflict, "retired")
	proposal := apply("priority", "urgent", "dosage", list{words("Twice daily")}, "quantity", doc{"value": 28}).ok()
	require.Equal(t, "urgent Twice daily 28", proposal.text("priority")+" "+proposal.text("dosageInstruction.text")+" "+proposal.text("dispenseRequest.quantity.value"))
	proposal = apply("timingTiming", doc{"code": words("At night")}, "participant", list{doc{"type": "practitioner", "role": words("Nurse")}},
		"observationRequirement", list{ref("ObservationDefinition/weight")}).ok()
	require.Equal(t, "At night Nurse ObservationDefinition/weight",
		proposal.text("dosageInstruction.timing.code.text")+" "+proposal.text("performerType.text")+" "+proposal.text("supportingInformation.reference"))
	require.Empty(t, s.clinic.search("MedicationRequest"))

	s.operator().create(definition) // The operator's definitions are for every party.
	s.clinic.get("ActivityDefinition/$apply?subject=" + s.patient.ref() + "&url=" + definition.text("url") + "|2").ok()
	s.clinic.get("ActivityDefinition/$apply?url="+definition.text("url")).refused(http.StatusUnprocessableEntity, "subject")
}

func TestTheGuidesOwnProposalsAndPlansGoThroughTheFlow(t *testing.T) {
	paths := must(filepath.Glob(filepath.Join(corpusFile(t, "cpg"), "*.json")))
	s, taken := newScene(t), 0
	for _, path := range paths {
		sample := parse(t, readFile(t, path))
		if sample.text("intent") != "proposal" && sample.text("intent") != "plan" {
			continue
		}
		taken++
		request := s.clinic.create(sample)
		if request.status() == "draft" {
			s.clinic.op(request, "prepare-order").refused(http.StatusConflict, "draft")
			request = s.clinic.onward(s.clinic.put(request.with("status", "active")).ok(), "plan")
		}
		order := s.clinic.onward(request, "order")
		s.expect(request, "completed", order, "active")
		switch answer := s.clinic.op(order, "prepare-perform"); {
		case sample.text("doNotPerform") == "true":
			answer.refused(http.StatusConflict, "doNotPerform")
		case sample.text("resourceType") == "RequestGroup":
			answer.refused(http.StatusUnprocessableEntity, "no event")
			s.clinic.post("$fulfill", params("request", refTo(order), "performer", ref(s.lab.org()))).is(http.StatusCreated)
		default:
			s.clinic.do(s.clinic.initiate("perform", answer.ok()).is(http.StatusCreated), "start", "complete")
			s.expect(order, "completed")
		}
	}
	require.Equal(t, 5, taken)
}

func TestAPartialFillCompletesNothing(t *testing.T) {
	s := newScene(t)
	s.placedBy(s.party("clinic", "auto_complete", true))
	prescription, task := s.place(requestOf("MedicationRequest", s.patient))
	dispense := func(kind string) {
		prepared := s.lab.do(prescription, "prepare-perform").with("type", coded("http://terminology.hl7.org/CodeSystem/v3-ActCode", kind))
		s.lab.do(s.lab.initiate("perform", prepared).is(http.StatusCreated), "start", "complete")
	}
	dispense("FFP")
	s.expect(task, "in-progress", prescription, "active")
	dispense("FFC")
	s.expect(task, "completed", prescription, "completed")
}

func TestAPlanThatIsSharedIsStillOrderedOnce(t *testing.T) {
	s := newScene(t)
	plan, other := s.clinic.create(s.request("intent", "plan")), s.party("other")
	s.offer(s.request("supportingInfo", list{refTo(plan)}), "claim", s.lab, other)
	s.party("stranger").create(s.request("basedOn", list{refTo(plan)}, "subject", doc{"display": "Somebody"}))
	prepared := s.clinic.do(plan, "prepare-order")
	s.lab.initiate("order", prepared).is(http.StatusCreated)
	for _, p := range []*party{other, s.clinic, s.lab} {
		p.initiate("order", prepared).refused(http.StatusConflict, "ordered already")
	}
	s.clinic.put(plan.with("intent", "order")).refused(http.StatusConflict, "$prepare-order")
}

func TestAnEventWaitsForItsRequestAndNeverComesBackFromItsEnd(t *testing.T) {
	s := newScene(t)
	request, task := s.ordered("accept")
	event := s.lab.initiate("perform", s.lab.do(request, "prepare-perform")).is(http.StatusCreated)
	s.clinic.do(request, "suspend")
	s.lab.op(event, "start").refused(http.StatusConflict, "on-hold")
	s.lab.put(event.with("status", "in-progress")).refused(http.StatusConflict, "on-hold")
	s.clinic.do(request, "resume")
	s.lab.put(s.lab.do(event, "start", "complete").with("status", "unknown")).refused(http.StatusConflict, "is completed")
	s.expect(task, "completed")
}
