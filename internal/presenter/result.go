package presenter

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/store"
)

// ResultRow is one value of a result: an Observation, or one of its components.
type ResultRow struct {
	Name string `json:"name"`
	// Depth is 0 for a row that is a part of no other.
	Depth int    `json:"depth,omitempty"`
	Value string `json:"value,omitempty"`
	Unit  string `json:"unit,omitempty"`
	// Missing is the reason that is given in place of a value.
	Missing  string `json:"missing,omitempty"`
	Range    string `json:"range,omitempty"`
	Flag     string `json:"flag,omitempty"`
	Abnormal bool   `json:"abnormal,omitempty"`
	Critical bool   `json:"critical,omitempty"`
	Status   string `json:"status,omitempty"`
	// Void is set if the row, or the result that it is in, has been withdrawn or cancelled.
	Void  bool     `json:"void,omitempty"`
	Notes []string `json:"notes,omitempty"`
	// Was is what the row said before it was last changed.
	Was string `json:"was,omitempty"`
}

// said is the row's value and flag, as one phrase.
func (r ResultRow) said() string {
	text := strings.TrimSpace(cmp.Or(r.Value, r.Missing) + " " + r.Unit)
	if r.Flag != "" && text != "" {
		return text + " (" + strings.ToLower(r.Flag) + ")"
	}
	return cmp.Or(text, r.Flag)
}

// tabulate gives the results among some attachments their tables, and returns the stored resources that those show as parts.
func (p *Presenter) tabulate(ctx context.Context, all []*Attached) (shown map[string]bool, err error) {
	library := p.library(nil)
	var parts []fhir.Ref
	for _, a := range all {
		if a.holder != nil {
			parts = append(parts, library.Add(a.holder)...)
		}
	}
	if err := library.Load(ctx, parts...); err != nil {
		return nil, err
	}

	shown = map[string]bool{}
	for _, a := range all {
		if a.holder == nil {
			continue
		}
		whole := a.collect(library, a.holder)
		reading := p.Policy.Results.Read("", whole, "")
		void := reading.State == result.Withdrawn || reading.State == result.Cancelled
		a.Critical, a.Void = !void && (a.Critical || reading.Flag == result.Critical), void
		if len(whole.Missing) > 0 {
			a.Facts = append(a.Facts, Fact{"Not here yet", shorten(strings.Join(whole.Missing, ", "), 300)})
		}
		a.Rows, a.Files = p.rowsOf(whole, void), withFiles(a.Files, filesIn(library, whole)...)
		for _, part := range whole.Parts {
			if part.Depth > 0 && !part.Context && part.Resource == part.Holder && part.Type() == "Observation" {
				shown[part.Ref().String()] = true
			}
		}
		if err := p.addEarlier(ctx, a, library, whole); err != nil {
			return nil, err
		}
	}
	return shown, nil
}

// library reads the parts of results as the viewer does, apart from those of which other versions are given.
func (p *Presenter) library(instead map[fhir.Ref]*store.Record) *query.Library {
	return query.NewLibrary(func(ctx context.Context, refs []fhir.Ref) ([]*store.Record, error) {
		binaries := slices.DeleteFunc(slices.Clone(refs), func(ref fhir.Ref) bool { return !isBinary(ref) })
		binaries, err := p.Store.Readable(ctx, p.Actor.Party, binaries...)
		if err != nil {
			return nil, err
		}
		var records []*store.Record
		for _, ref := range binaries { // It is enough to know that a file is there.
			records = append(records, &store.Record{Ref: ref, Version: 1, Resource: fhir.New(ref.Type).Set("id", fhir.Text(ref.ID))})
		}
		refs = slices.DeleteFunc(slices.Clone(refs), isBinary)
		err = p.load(ctx, refs...)
		for _, ref := range refs {
			if record := cmp.Or(instead[ref], p.read[ref]); record != nil {
				records = append(records, record)
			}
		}
		return records, err
	}, nil)
}

// filesIn lists the files of all of a result's parts. A Binary is listed by the Attachment that names it.
func filesIn(library *query.Library, whole result.Result) (all []File) {
	for _, part := range whole.Parts {
		if part.Type() != "Binary" && part.Type() != "Bundle" {
			all = append(all, filesOf(library.Holder(part), part.Resource)...)
		}
	}
	return all
}

// collect gathers the attachment's parts from a version of its holder.
func (a *Attached) collect(library *query.Library, holder *store.Record) result.Result {
	if a.link != "" {
		return library.Collect(holder.Resource, a.link)
	}
	return library.CollectStored(holder.Resource)
}

func (p *Presenter) rowsOf(whole result.Result, void bool) (rows []ResultRow) {
	top := -1
	for _, part := range whole.Parts {
		if part.Context || part.Type() != "Observation" {
			continue
		}
		if top < 0 || part.Depth < top {
			top = part.Depth
		}
		state := result.StateOf(part.Resource)
		row := p.row(part.Element, part.Depth-top, void || state == result.Withdrawn || state == result.Cancelled)
		row.Status = part.Status()
		for _, note := range part.All("note") {
			row.Notes = append(row.Notes, fhir.Plain(note))
		}
		rows = append(rows, row)
		for _, component := range part.All("component") {
			rows = append(rows, p.row(component, row.Depth+1, row.Void))
		}
	}
	return rows
}

func (p *Presenter) row(of *fhir.Element, depth int, void bool) ResultRow {
	row := ResultRow{Name: fhir.Words(of.Get("code")), Depth: depth, Void: void, Value: p.date(fhir.Plain(of.Choice("value")))}
	if quantity := of.Get("valueQuantity"); quantity != nil {
		row.Value = quantity.Get("comparator").String() + quantity.Get("value").String()
		row.Unit = cmp.Or(quantity.Get("unit"), quantity.Get("code")).String()
	}
	if reason := of.Get("dataAbsentReason"); reason != nil {
		row.Missing = "No value: " + fhir.Words(reason)
	}
	var ranges, flags []string
	for _, r := range of.All("referenceRange") {
		ranges = append(ranges, rangeWords(r))
	}
	for _, interpretation := range of.All("interpretation") {
		words := result.FlagWords(interpretation)
		if p.Policy.Results.Interpret(interpretation) == result.Critical && !strings.Contains(strings.ToLower(words), "critical") {
			words = "Critical: " + words // It is a code of the site's own.
		}
		flags = append(flags, words)
	}
	flag := p.Policy.Results.Interpret(of.All("interpretation")...)
	row.Range, row.Flag = strings.Join(ranges, "; "), strings.Join(flags, ", ")
	row.Abnormal, row.Critical = !void && flag >= result.Abnormal, !void && flag == result.Critical
	return row
}

func rangeWords(r *fhir.Element) string {
	low, high := r.First("low.value").String(), r.First("high.value").String()
	text := r.Get("text").String()
	switch {
	case text != "":
	case low != "" && high != "":
		text = low + " to " + high
	case low != "":
		text = low + " or more"
	case high != "":
		text = "up to " + high
	}
	if unit := cmp.Or(r.First("low.unit"), r.First("high.unit")).String(); unit != "" && r.Get("text") == nil {
		text += " " + unit
	}
	if whom := fhir.Plain(fhir.List(slices.Concat(r.All("type"), r.All("appliesTo"))...)); whom != "" {
		text += " (" + whom + ")"
	}
	return text
}

// tabulateOrder gives an order's results their tables. A value that a report shows is not listed again by itself.
func (p *Presenter) tabulateOrder(ctx context.Context, o *Order) error {
	var all []*Attached
	collect := func(list []Attached) {
		for i := range list {
			all = append(all, &list[i])
		}
	}
	for _, t := range o.Tasks {
		if collect(t.Outputs); t.Kind != order.Review && t.Ref != o.Task { // Those of the current one are in the background.
			collect(t.Inputs)
		}
	}
	collect(o.Results)
	collect(o.Background)
	shown, err := p.tabulate(ctx, all)
	o.Results = slices.DeleteFunc(o.Results, func(a Attached) bool { return shown[a.Ref] })
	return err
}
