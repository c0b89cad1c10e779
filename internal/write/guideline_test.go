package write_test

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// spelledFor returns the guide's status for active, on hold or revoked.
func spelledFor(g GuideRow, status string) string {
	if own := map[string]string{"Task active": "in-progress", "Task revoked": "failed", "MedicationRequest revoked": "stopped"}[g.Kind+" "+status]; own != "" {
		return own
	}
	return status
}

// proposeIn applies a definition of the activity, and saves the proposal.
func proposeIn(s *Scene, g GuideRow) Doc {
	s.T.Helper()
	return s.Clinic.Create(s.Clinic.Op(s.Clinic.Create(g.Definition()), "apply", "subject", s.Patient.Ref()).OK())
}

func initiateAs(p *Party, phase string, prepared Doc) *Response {
	p.T.Helper()
	return p.Post(prepared.Text("resourceType")+"/$initiate-"+phase, prepared)
}

// onwardAs prepares and initiates the next phase of a Request, as active.
func onwardAs(p *Party, from Doc, phase string) Doc {
	p.T.Helper()
	return initiateAs(p, phase, p.Do(from, "prepare-"+phase).With("status", from.Status())).Is(http.StatusCreated)
}

func intentOf(request Doc) string {
	return request.Text("intent") + request.Text("extension.valueCode")
}

func TestEveryActivityGoesThroughEachOfItsPhases(t *testing.T) {
	for _, g := range GuideRows {
		for _, row := range g.Events {
			e := strings.Fields(row)
			kind, asked, prepared, done := e[0], e[1], strings.Trim(e[2], "-"), strings.Trim(e[3], "-")
			t.Run(g.Code+"/"+asked, func(t *testing.T) {
				s := NewScene(t)
				proposal := proposeIn(s, g)
				require.Equal(t, []string{g.Kind, "proposal", spelledFor(g, "active")}, []string{proposal.Text("resourceType"), intentOf(proposal), proposal.Status()})
				require.Regexp(t, `^http://example.org/`+g.Code+`-\w+\|2$`, proposal.Text("instantiatesCanonical")+proposal.Text("extension.valueCanonical"))

				draft := s.Clinic.Do(proposal, "prepare-plan")
				require.Equal(t, []string{"", "plan", "draft", proposal.Ref()}, []string{draft.Text("id"), intentOf(draft), draft.Status(), draft.Text("basedOn.reference")})
				require.Len(t, s.Clinic.Search(g.Kind), 1, "to prepare saves nothing")
				plan := initiateAs(s.Clinic, "plan", draft).Is(http.StatusCreated)
				plan = s.Clinic.Put(plan.With("status", spelledFor(g, "active"))).OK()

				order := onwardAs(s.Clinic, plan, "order")
				require.Equal(t, "order "+plan.Ref(), intentOf(order)+" "+order.Text("basedOn.reference"))
				s.Expect(proposal, spelledFor(g, "active"), plan, "completed", order, spelledFor(g, "active"))

				draft = s.Clinic.Op(order, "prepare-perform", "type", asked).OK()
				require.Equal(t, []string{kind, prepared}, []string{draft.Text("resourceType"), draft.Status()})
				require.Contains(t, string(draft.JSON()), order.Ref())
				require.Equal(t, s.Patient.Ref(), draft.Text("subject.reference")+draft.Text("patient.reference"))
				require.Empty(t, s.Clinic.Search(kind))
				event := initiateAs(s.Clinic, "perform", draft).Is(http.StatusCreated)
				if prepared == "preparation" || prepared == "intended" || prepared == "planned" {
					s.Expect(order, spelledFor(g, "active"))
					s.Clinic.Do(event, "start")
				}
				if prepared != done {
					event = s.Clinic.Do(event, "complete")
				}
				require.Equal(t, done, event.Status())
				if g.Code == "order-medication" && kind != "MedicationDispense" {
					s.Expect(order, "active") // One dose, or one note of it, is not the whole prescription.
				} else {
					s.Expect(order, "completed")
				}
				require.Contains(t, string(s.Clinic.Op(event, "entered-in-error", "reason", "Wrong chart").OK().JSON()), "error")
			})
		}
	}
}

func TestEachCheckOnARequestRefuses(t *testing.T) {
	for _, g := range GuideRows {
		t.Run(g.Code, func(t *testing.T) {
			s := NewScene(t)
			conflict := func(r *Response, words ...string) { t.Helper(); r.Refused(http.StatusConflict, words...) }
			proposal := proposeIn(s, g)
			plan, order, event := s.Clinic.Do(proposal, "prepare-plan"), s.Clinic.Do(proposal, "prepare-order"), s.Clinic.Do(proposal, "prepare-perform")
			inactive := func(status string) {
				t.Helper()
				s.Expect(proposal, spelledFor(g, status))
				for phase, prepared := range map[string]Doc{"plan": plan, "order": order, "perform": event} {
					conflict(s.Clinic.Op(proposal, "prepare-"+phase), spelledFor(g, status))
					conflict(initiateAs(s.Clinic, phase, prepared), spelledFor(g, status))
				}
				conflict(s.Clinic.Op(proposal, "suspend", "reason", "Another reason"))
				conflict(s.Clinic.Put(s.Clinic.Read(proposal).With("note", List{Words("An update")})))
			}

			conflict(s.Clinic.Op(proposal, "resume"))
			for phase, prepared := range map[string]Doc{"plan": plan, "order": order} {
				conflict(initiateAs(s.Clinic, phase, prepared.With("basedOn", nil)), "not based on")
				conflict(initiateAs(s.Clinic, phase, prepared.With("status", "on-hold")), "must be draft")
			}
			conflict(initiateAs(s.Clinic, "plan", order), "must be plan")
			conflict(initiateAs(s.Clinic, "order", plan), "must be order")
			conflict(initiateAs(s.Clinic, "perform", event.With("basedOn", nil, "request", nil, "authorizingPrescription", nil, "extension", nil, "referralRequest", nil)), "not based on")
			if wrong := Either(g.Code == "generate-report", "error", "entered-in-error"); event["status"] != nil {
				conflict(initiateAs(s.Clinic, "perform", event.With("status", wrong)), "must be in preparation")
			}

			require.Contains(t, string(s.Clinic.Op(proposal, "suspend", "reason", "Awaiting tests").OK().JSON()), "Awaiting tests")
			inactive("on-hold")
			require.NotContains(t, string(s.Clinic.Do(proposal, "resume").JSON()), "Awaiting tests")

			planned := onwardAs(s.Clinic, proposal, "plan")
			conflict(s.Clinic.Op(planned, "prepare-plan"), "intent")
			conflict(initiateAs(s.Clinic, "plan", plan.With("basedOn", List{RefTo(planned)})), "intent")
			ordered := onwardAs(s.Clinic, planned, "order")
			conflict(s.Clinic.Op(ordered, "prepare-order"), "intent")
			conflict(initiateAs(s.Clinic, "order", order.With("basedOn", List{RefTo(ordered)})), "intent")
			conflict(s.Clinic.Op(planned, "revoke"), "completed")

			require.Contains(t, string(s.Clinic.Op(proposal, "revoke", "reason", "Not for this patient").OK().JSON()), "Not for this patient")
			inactive("revoked")
			require.Equal(t, "entered-in-error", s.Clinic.Do(proposal, "entered-in-error").Status())
		})
	}
}

func TestEachCheckOnAnEventRefusesByOperationAndByPUT(t *testing.T) {
	s := NewScene(t)
	to := map[string]string{"start": "in-progress", "not-done": "not-done", "suspend": "on-hold", "resume": "in-progress", "stop": "stopped", "complete": "completed"}
	for from, allowed := range map[string]string{
		"preparation": "start not-done", "in-progress": "suspend stop complete", "on-hold": "resume", "not-done": "", "stopped": "", "completed": "",
	} {
		event := func() Doc {
			return s.Clinic.Create(Doc{"resourceType": "Procedure", "status": from, "subject": RefTo(s.Patient)})
		}
		reachable := map[string]bool{}
		for action := range strings.FieldsSeq(allowed) {
			reachable[to[action]] = true
		}
		for action, status := range to {
			if strings.Contains(" "+allowed+" ", " "+action+" ") {
				require.Equal(t, status, s.Clinic.Do(event(), action).Status())
			} else {
				s.Clinic.Op(event(), action).Refused(http.StatusConflict, "is "+from, "$entered-in-error")
			}
			if answer := s.Clinic.Put(event().With("status", status)); reachable[status] || status == from {
				answer.OK()
			} else {
				answer.Refused(http.StatusConflict, "is "+from)
			}
		}
		require.Equal(t, "entered-in-error", s.Clinic.Do(event(), "entered-in-error").Status())
		require.Equal(t, Either(from == "on-hold", http.StatusConflict, http.StatusOK), s.Clinic.Put(event().With("note", List{Words("Amended")})).Code, from)
		s.Lab.Op(event(), "entered-in-error").Refused(http.StatusNotFound)
	}
	answers := s.Clinic.Create(Doc{"resourceType": "QuestionnaireResponse", "status": "in-progress"})
	s.Clinic.Op(answers, "suspend").Refused(http.StatusConflict, "R4 gives a QuestionnaireResponse no status for on-hold")
	require.Contains(t, s.Clinic.Op(answers, "stop", "reason", "Too tired").OK().Text("extension.url"), "event-statusReason")
}

func TestOnePlanIsOrderedOnce(t *testing.T) {
	s := NewScene(t)
	prepared := s.Clinic.Do(s.Clinic.Create(s.Request("intent", "plan")), "prepare-order")
	require.Equal(t, map[int]int{http.StatusCreated: 1, http.StatusConflict: 7}, Tally(Together(8, func(int) *Response { return initiateAs(s.Clinic, "order", prepared) })))
	s.Clinic.Only("ServiceRequest?intent=order")
}

func TestDoNotPerformIsCarriedAlongAndHasNoEvent(t *testing.T) {
	for _, g := range []GuideRow{GuideRows[2], GuideRows[3]} {
		t.Run(g.Code, func(t *testing.T) {
			s := NewScene(t)
			proposal := s.Clinic.Create(s.Clinic.Post("ActivityDefinition/$apply",
				Params("subject", s.Patient.Ref(), "activityDefinition", g.Definition().With("doNotPerform", true))).OK())
			initiateAs(s.Clinic, "plan", s.Clinic.Do(proposal, "prepare-plan").With("doNotPerform", nil, "modifierExtension", nil)).Refused(http.StatusConflict, "doNotPerform")
			order := onwardAs(s.Clinic, onwardAs(s.Clinic, proposal, "plan"), "order")
			s.Clinic.Op(order, "prepare-perform").Refused(http.StatusConflict, "doNotPerform")
			s.Clinic.Post("$fulfill", Params("request", RefTo(order), "performer", Ref(s.Lab.Org()))).Refused(http.StatusConflict, "doNotPerform")
		})
	}
}

func TestAPrescriptionIsCompleteAfterItsLastRefill(t *testing.T) {
	s := NewScene(t)
	prescription := s.Clinic.Create(RequestOf("MedicationRequest", s.Patient).With("dispenseRequest", Doc{"numberOfRepeatsAllowed": 1}))
	prepared := s.Clinic.Do(prescription, "prepare-perform")
	dispense := func(actions ...string) {
		s.Clinic.Do(initiateAs(s.Clinic, "perform", prepared).Is(http.StatusCreated), actions...)
	}
	dispense("start", "complete")
	dispense("not-done")
	s.Expect(prescription, "active")
	last := initiateAs(s.Clinic, "perform", prepared).Is(http.StatusCreated)
	initiateAs(s.Clinic, "perform", prepared).Refused(http.StatusConflict, "as often as it allows")
	s.Clinic.Do(last, "start", "complete")
	s.Expect(prescription, "completed")
}

func TestAnEventShowsOnItsCoordinationTaskAndInTheConsole(t *testing.T) {
	for _, c := range []struct {
		g       GuideRow
		options List
		closed  string
	}{{GuideRows[7], nil, "active"}, {GuideRows[7], List{"auto_complete", true}, "completed"}, {GuideRows[3], nil, "in-progress"}} {
		t.Run(c.g.Code+"/"+c.closed, func(t *testing.T) {
			s := NewScene(t)
			s.PlacedBy(s.Party("clinic", c.options...))
			proposal := proposeIn(s, c.g)
			s.Clinic.Post("$fulfill", Params("request", RefTo(proposal))).Refused(http.StatusConflict, "$prepare-order")
			order := onwardAs(s.Clinic, onwardAs(s.Clinic, proposal, "plan"), "order")
			placed := s.Clinic.Post("$fulfill", Params("request", RefTo(order), "performer", Ref(s.Lab.Org()))).Is(http.StatusCreated).Resources()
			task := s.Lab.Do(placed[1], "accept")

			prepared := s.Lab.Do(order, "prepare-perform")
			initiateAs(s.Party("stranger"), "perform", prepared).Refused(http.StatusConflict, "not found")
			event := initiateAs(s.Lab, "perform", prepared).Is(http.StatusCreated)
			for _, step := range [][2]string{{"start", "in-progress"}, {"suspend", "on-hold"}, {"resume", "in-progress"}} {
				s.Lab.Do(event, step[0])
				s.Expect(task, step[1])
			}
			s.Clinic.Op(event, "complete").Refused(http.StatusForbidden)
			s.Lab.Put(s.Lab.Read(event).With("status", "completed")).OK()
			s.Expect(task, "completed", order, c.closed)
			require.Equal(t, event.Ref(), s.Clinic.Read(task).Text("output.valueReference.reference"))

			require.Regexp(t, `(?s)From guideline to event.*Definition.*Guideline: `+c.g.Code+`.*Proposal.*Plan.*Order.*Event`,
				s.Clinic.Page(s.Clinic.Worklist("show=all")[0], http.StatusOK))
		})
	}
}

func TestAnEventThatIsStoppedFailsItsTask(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept")
	event := initiateAs(s.Lab, "perform", s.Lab.Do(request, "prepare-perform").With("status", "in-progress")).Is(http.StatusCreated)
	s.Lab.Op(event, "stop", "reason", "The patient felt faint").OK()
	s.Expect(task, "failed", request, "active")
	require.Contains(t, s.Clinic.Read(task).Text("statusReason.text"), "felt faint")
}

func TestADefinitionIsAppliedWhollyOrNotAtAll(t *testing.T) {
	s := NewScene(t)
	definition := GuideRows[2].Definition()
	apply := func(pairs ...any) *Response {
		return s.Clinic.Post("ActivityDefinition/$apply", Params("subject", s.Patient.Ref(), "activityDefinition", definition.With(pairs...)))
	}
	apply("dynamicValue", List{Doc{"path": "priority", "expression": Doc{"language": "text/cql", "expression": "Urgency"}}}).
		Refused(http.StatusUnprocessableEntity, "text/cql", "dynamicValue")
	apply("transform", "http://example.org/StructureMap/1").Refused(http.StatusUnprocessableEntity, "FHIR Mapping Language")
	apply("bodySite", List{Words("Arm")}).Refused(http.StatusUnprocessableEntity, "no place", "bodySite")
	apply("kind", "Claim").Refused(http.StatusUnprocessableEntity, "Claim")
	apply("status", "retired").Refused(http.StatusConflict, "retired")
	proposal := apply("priority", "urgent", "dosage", List{Words("Twice daily")}, "quantity", Doc{"value": 28}).OK()
	require.Equal(t, "urgent Twice daily 28", proposal.Text("priority")+" "+proposal.Text("dosageInstruction.text")+" "+proposal.Text("dispenseRequest.quantity.value"))
	proposal = apply("timingTiming", Doc{"code": Words("At night")}, "participant", List{Doc{"type": "practitioner", "role": Words("Nurse")}},
		"observationRequirement", List{Ref("ObservationDefinition/weight")}).OK()
	require.Equal(t, "At night Nurse ObservationDefinition/weight",
		proposal.Text("dosageInstruction.timing.code.text")+" "+proposal.Text("performerType.text")+" "+proposal.Text("supportingInformation.reference"))
	require.Empty(t, s.Clinic.Search("MedicationRequest"))

	s.Operator().Create(definition) // The operator's definitions are for every party.
	s.Clinic.Get("ActivityDefinition/$apply?subject=" + s.Patient.Ref() + "&url=" + definition.Text("url") + "|2").OK()
	s.Clinic.Get("ActivityDefinition/$apply?url="+definition.Text("url")).Refused(http.StatusUnprocessableEntity, "subject")
}

func TestTheGuidesOwnProposalsAndPlansGoThroughTheFlow(t *testing.T) {
	paths := Must(filepath.Glob(filepath.Join(CorpusFile(t, "cpg"), "*.json")))
	s, taken := NewScene(t), 0
	for _, path := range paths {
		sample := Parse(t, ReadFile(t, path))
		if sample.Text("intent") != "proposal" && sample.Text("intent") != "plan" {
			continue
		}
		taken++
		request := s.Clinic.Create(sample)
		if request.Status() == "draft" {
			s.Clinic.Op(request, "prepare-order").Refused(http.StatusConflict, "draft")
			request = onwardAs(s.Clinic, s.Clinic.Put(request.With("status", "active")).OK(), "plan")
		}
		order := onwardAs(s.Clinic, request, "order")
		s.Expect(request, "completed", order, "active")
		switch answer := s.Clinic.Op(order, "prepare-perform"); {
		case sample.Text("doNotPerform") == "true":
			answer.Refused(http.StatusConflict, "doNotPerform")
		case sample.Text("resourceType") == "RequestGroup":
			answer.Refused(http.StatusUnprocessableEntity, "no event")
			s.Clinic.Post("$fulfill", Params("request", RefTo(order), "performer", Ref(s.Lab.Org()))).Is(http.StatusCreated)
		default:
			s.Clinic.Do(initiateAs(s.Clinic, "perform", answer.OK()).Is(http.StatusCreated), "start", "complete")
			s.Expect(order, "completed")
		}
	}
	require.Equal(t, 5, taken)
}

func TestAPartialFillCompletesNothing(t *testing.T) {
	s := NewScene(t)
	s.PlacedBy(s.Party("clinic", "auto_complete", true))
	prescription, task := s.Place(RequestOf("MedicationRequest", s.Patient))
	dispense := func(kind string) {
		prepared := s.Lab.Do(prescription, "prepare-perform").With("type", Coded("http://terminology.hl7.org/CodeSystem/v3-ActCode", kind))
		s.Lab.Do(initiateAs(s.Lab, "perform", prepared).Is(http.StatusCreated), "start", "complete")
	}
	dispense("FFP")
	s.Expect(task, "in-progress", prescription, "active")
	dispense("FFC")
	s.Expect(task, "completed", prescription, "completed")
}

func TestAPlanThatIsSharedIsStillOrderedOnce(t *testing.T) {
	s := NewScene(t)
	plan, other := s.Clinic.Create(s.Request("intent", "plan")), s.Party("other")
	s.Offer(s.Request("supportingInfo", List{RefTo(plan)}), "claim", s.Lab, other)
	s.Party("stranger").Create(s.Request("basedOn", List{RefTo(plan)}, "subject", Doc{"display": "Somebody"}))
	prepared := s.Clinic.Do(plan, "prepare-order")
	initiateAs(s.Lab, "order", prepared).Is(http.StatusCreated)
	for _, p := range []*Party{other, s.Clinic, s.Lab} {
		initiateAs(p, "order", prepared).Refused(http.StatusConflict, "ordered already")
	}
	s.Clinic.Put(plan.With("intent", "order")).Refused(http.StatusConflict, "$prepare-order")
}

func TestAnEventWaitsForItsRequestAndNeverComesBackFromItsEnd(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept")
	event := initiateAs(s.Lab, "perform", s.Lab.Do(request, "prepare-perform")).Is(http.StatusCreated)
	s.Clinic.Do(request, "suspend")
	s.Lab.Op(event, "start").Refused(http.StatusConflict, "on-hold")
	s.Lab.Put(event.With("status", "in-progress")).Refused(http.StatusConflict, "on-hold")
	s.Clinic.Do(request, "resume")
	s.Lab.Put(s.Lab.Do(event, "start", "complete").With("status", "unknown")).Refused(http.StatusConflict, "is completed")
	s.Expect(task, "completed")
}
