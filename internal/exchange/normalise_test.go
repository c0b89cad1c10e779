package exchange_test

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// normalised returns a resource as a server stores it that does all that it harmlessly may.
func normalised(t Tester, resource Doc) Doc {
	text := string(resource.JSON())
	for _, id := range Parse(t, resource.JSON()).Texts("contained.id") {
		if !strings.HasPrefix(id, "n-") {
			text = strings.NewReplacer(`"id":"`+id+`"`, `"id":"n-`+id+`"`, `"#`+id+`"`, `"#n-`+id+`"`).Replace(text)
		}
	}
	stored := Parse(t, []byte(text))
	for name, value := range stored {
		if name != "meta" {
			stored[name] = normalisedValue(value)
		}
	}
	if stored["priority"] == "routine" {
		delete(stored, "priority")
	}
	if stored["resourceType"] == "ServiceRequest" && stored["doNotPerform"] == nil {
		stored["doNotPerform"] = false
	}
	return stored.With("text", Doc{"status": "generated", "div": `<div xmlns="http://www.w3.org/1999/xhtml">Generated</div>`})
}

func normalisedValue(value any) any {
	switch value := value.(type) {
	case string:
		if at, err := time.Parse(time.RFC3339Nano, value); err == nil {
			return at.In(time.FixedZone("", 2*60*60)).Format(time.RFC3339Nano)
		}
		return strings.TrimSpace(value)
	case List:
		for i, item := range value {
			value[i] = normalisedValue(item)
		}
		slices.Reverse(value)
	case map[string]any:
		if codings, coded := value["coding"].(List); coded {
			value["coding"] = codings[:1]
			delete(value, "text")
		}
		if _, measured := value["value"].(json.Number); measured && value["code"] != nil {
			value["unit"] = "the server's own words"
		} else if value["system"] != nil && value["code"] != nil {
			value["display"] = "Canonical"
		}
		for name, member := range value {
			value[name] = normalisedValue(member)
		}
	}
	return value
}

// resave has the partner store each of its resources again, in its own way.
func (p *partner) resave() {
	for _, resource := range p.where(func(Doc) bool { return true }) {
		p.store(normalised(p.T, resource))
	}
}

func translated(code string) Doc {
	return Doc{"text": "In words", "coding": List{
		Doc{"system": "urn:test", "code": code, "display": "Ours"}, Doc{"system": "urn:other", "code": "x" + code},
	}}
}

func millilitres(value int) Doc {
	return Doc{"value": value, "unit": "mL", "system": "http://unitsofmeasure.org", "code": "mL"}
}

// richTerms has something for each thing that normalised does.
func richTerms() List {
	return List{
		"code", translated("K"), "bodySite", List{translated("L")}, "orderDetail", List{Words("Fasting "), translated("a")},
		"quantityQuantity", millilitres(2), "occurrenceDateTime", "2099-01-01T10:00:00Z", "specimen", List{Ref("#s")},
		"contained", List{Doc{"resourceType": "Specimen", "id": "s", "type": translated("serum")}},
	}
}

// richAmendment changes most of those.
func richAmendment() List {
	return List{
		"bodySite", List{translated("R")}, "orderDetail", List{Words("Not fasting ")}, "quantityQuantity", millilitres(3),
		"contained", List{Doc{"resourceType": "Specimen", "id": "s", "type": translated("plasma")}},
	}
}
