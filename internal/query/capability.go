package query

import (
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/subscription"
)

// definitionPrefix keeps the ids of our OperationDefinitions apart from any that a client stores.
const definitionPrefix = "orderloop-"

func text(name, value string) fhir.Member { return fhir.Field(name, fhir.Text(value)) }

func texts[T ~string](values ...T) *fhir.Element {
	items := make([]*fhir.Element, len(values))
	for i, value := range values {
		items[i] = fhir.Text(string(value))
	}
	return fhir.List(items...)
}

func codes[T ~string](values ...T) *fhir.Element {
	items := make([]*fhir.Element, len(values))
	for i, value := range values {
		items[i] = fhir.Object(text("code", string(value)))
	}
	return fhir.List(items...)
}

// Capabilities describes the server, from the tables that its routes come from.
func Capabilities(base fhir.Base, version string, started time.Time) *fhir.Resource {
	var resources []*fhir.Element
	for _, name := range fhir.ResourceTypes() {
		resources = append(resources, resourceCapabilities(base, name))
	}
	return fhir.New("CapabilityStatement").
		Set("url", fhir.Text(base.URL("metadata"))).Set("name", fhir.Text("Orderloop")).Set("status", fhir.Text("active")).
		Set("date", fhir.Instant(started)).Set("kind", fhir.Text("instance")).
		Set("software", fhir.Object(text("name", "Orderloop"), text("version", version))).
		Set("implementation", fhir.Object(text("description", "Clinical orders and referrals, seen through to the end"), text("url", string(base)))).
		Set("fhirVersion", fhir.Text("4.0.1")).
		Set("format", texts("application/fhir+json", "application/fhir+xml", "json", "xml")).
		Set("patchFormat", texts("application/json-patch+json")).
		Add("rest", fhir.Object(
			text("mode", "server"),
			fhir.Field("security", fhir.Object(text("description", "Send a party's token as Authorization: Bearer. An issuer of SMART tokens, if there is one, is at .well-known/smart-configuration."))),
			fhir.Field("resource", fhir.List(resources...)),
			fhir.Field("interaction", codes("transaction", "batch")),
			fhir.Field("operation", operations(base, func(o *interaction.Operation) bool { return slices.Contains(o.Levels, interaction.OnSystem) })),
		))
}

func resourceCapabilities(base fhir.Base, name string) *fhir.Element {
	var kinds []interaction.Kind
	for _, route := range interaction.RoutesOn(name) {
		// Every Task belongs to an order, so none can be deleted.
		if strings.HasPrefix(route.Path, "{type}") && !slices.Contains(kinds, route.Kind) && (name != "Task" || route.Kind != interaction.Delete) {
			kinds = append(kinds, route.Kind)
		}
	}
	var params []*fhir.Element
	var includes []string
	for _, param := range search.Params(name) {
		params = append(params, fhir.Object(text("name", param.Name), text("type", string(param.Kind)), text("documentation", param.Note)))
		if param.Kind == search.Reference {
			includes = append(includes, name+":"+param.Name)
		}
	}
	conditionalDelete := "single"
	if !slices.Contains(kinds, interaction.Delete) {
		conditionalDelete = "not-supported"
	}
	yes := fhir.Boolean(name != fhir.AuditEvent)
	var topics []*fhir.Element
	for _, topic := range subscription.Topics {
		if name == "Subscription" {
			topics = append(topics, fhir.Object(text("url", subscription.Guide+"capabilitystatement-subscriptiontopic-canonical"), text("valueCanonical", topic.URL)))
		}
	}
	return fhir.Object(
		fhir.Field("extension", fhir.List(topics...)), text("type", name), fhir.Field("interaction", codes(kinds...)), text("versioning", "versioned-update"),
		fhir.Field("readHistory", yes), fhir.Field("updateCreate", yes), fhir.Field("conditionalCreate", yes),
		text("conditionalRead", "not-match"), fhir.Field("conditionalUpdate", yes), text("conditionalDelete", conditionalDelete),
		fhir.Field("searchInclude", texts(includes...)), fhir.Field("searchRevInclude", texts(reverseIncludes(name)...)),
		fhir.Field("searchParam", fhir.List(params...)),
		fhir.Field("operation", operations(base, func(o *interaction.Operation) bool { return o.AppliesTo(name) })),
	)
}

// reverseIncludes names the ones that order work needs. Every reference parameter works.
func reverseIncludes(name string) []string {
	switch {
	case name == "Task":
		return []string{"Provenance:target", "Task:focus", "Task:part-of", "Communication:about"}
	case fhir.IsRequestType(name):
		return []string{"Provenance:target", "Task:focus", "Task:based-on"}
	default:
		return nil
	}
}

func operations(base fhir.Base, wanted func(*interaction.Operation) bool) *fhir.Element {
	var items []*fhir.Element
	for _, operation := range interaction.Operations() {
		if wanted(operation) {
			items = append(items, fhir.Object(text("name", operation.Name), text("definition", definitionURL(base, operation))))
		}
	}
	return fhir.List(items...)
}

func definitionURL(base fhir.Base, operation *interaction.Operation) string {
	return base.URL("OperationDefinition/" + definitionPrefix + operation.ID)
}

// definition returns the OperationDefinition that a read asks for, if it is one of ours.
func (v View) definition(in interaction.Interaction) *fhir.Resource {
	i := slices.IndexFunc(interaction.Operations(), func(o *interaction.Operation) bool { return in.ID == definitionPrefix+o.ID })
	if in.Type != "OperationDefinition" || i < 0 {
		return nil
	}
	operation := interaction.Operations()[i]
	on := func(level interaction.Level) *fhir.Element {
		return fhir.Boolean(slices.Contains(operation.Levels, level))
	}
	name := ""
	for word := range strings.SplitSeq(in.ID, "-") {
		name += strings.ToUpper(word[:1]) + word[1:]
	}
	definition := fhir.New("OperationDefinition").Set("id", fhir.Text(in.ID)).Set("url", fhir.Text(definitionURL(v.Base, operation))).
		Set("name", fhir.Text(name)).Set("status", fhir.Text("active")).Set("kind", fhir.Text("operation")).
		Set("description", fhir.Text(operation.Doc)).Set("affectsState", fhir.Boolean(operation.Writes)).
		Set("code", fhir.Text(operation.Name)).Set("resource", texts(operation.Types...)).
		Set("system", on(interaction.OnSystem)).Set("type", on(interaction.OnType)).Set("instance", on(interaction.OnInstance))
	for _, parameter := range operation.In {
		definition.Add("parameter", parameterDefinition(parameter, "in", 0))
	}
	return definition.Add("parameter", parameterDefinition(interaction.Parameter{Name: "return", Types: []string{operation.Returns}}, "out", 1))
}

func parameterDefinition(parameter interaction.Parameter, use string, least int) *fhir.Element {
	most, datatype := "1", parameter.Types[0]
	if parameter.Repeats {
		most = "*"
	}
	var allowed []*fhir.Element
	if len(parameter.Types) > 1 {
		datatype = "Element"
		for _, name := range parameter.Types {
			allowed = append(allowed, fhir.Object(
				text("url", "http://hl7.org/fhir/StructureDefinition/operationdefinition-allowed-type"), text("valueUri", name)))
		}
	}
	return fhir.Object(fhir.Field("extension", fhir.List(allowed...)), text("name", parameter.Name), text("use", use),
		fhir.Field("min", fhir.Integer(least)), text("max", most), text("documentation", parameter.Doc), text("type", datatype))
}
