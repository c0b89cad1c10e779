package presenter

import (
	"context"
	"slices"
	"strconv"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/store"
)

// lookBack is how many versions of each part are searched for what it said before.
const lookBack = 10

// addEarlier has each row of a result say what it was before its last change, and a report what it concluded.
// It goes back through the versions of the whole, one write at a time, so a row whose Observation was swapped for another counts too.
func (p *Presenter) addEarlier(ctx context.Context, a *Attached, now *query.Library, whole result.Result) error {
	holders := map[fhir.Ref]*store.Record{}
	var wanted []store.RefVersion
	for _, part := range whole.Parts {
		if holder := now.Holder(part); !part.Context && holders[holder.Ref] == nil {
			holders[holder.Ref] = holder
			for version := holder.Version - 1; version > max(0, holder.Version-1-lookBack); version-- {
				wanted = append(wanted, store.RefVersion{Ref: holder.Ref, Version: version})
			}
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	versions, err := p.Store.ReadVersions(ctx, p.Actor.Party, wanted)
	if err != nil {
		return err
	}
	for back := 1; back <= lookBack; back++ {
		then, further := map[fhir.Ref]*store.Record{}, false
		for ref, holder := range holders {
			for version := max(1, holder.Version-back); version < holder.Version && then[ref] == nil; version++ {
				if resource := versions[store.RefVersion{Ref: ref, Version: version}]; resource != nil {
					interaction.Redact(p.Scopes, resource)
					earlier := *holder
					earlier.Version = version
					earlier.Resource, then[ref], further = resource, &earlier, further || version == holder.Version-back
				}
			}
		}
		if !further {
			break
		}
		if err := p.compareEarlier(ctx, a, then); err != nil {
			return err
		}
	}
	return nil
}

// compareEarlier fills in what a result's rows were when some of its parts were at earlier versions.
func (p *Presenter) compareEarlier(ctx context.Context, a *Attached, then map[fhir.Ref]*store.Record) error {
	library := p.library(then)
	root := a.holder
	if then[root.Ref] != nil {
		root = then[root.Ref]
	}
	if err := library.Load(ctx, library.Add(root)...); err != nil {
		return err
	}
	whole := a.collect(library, root)
	if len(whole.Parts) == 0 {
		return nil
	}

	// Rows of one name, as in a series, are told apart by their order.
	keys := func(rows []ResultRow) []string {
		all, counts := make([]string, len(rows)), map[string]int{}
		for i, row := range rows {
			counts[row.Name]++
			all[i] = row.Name + " " + strconv.Itoa(counts[row.Name])
		}
		return all
	}
	rows, said := p.rowsOf(whole, false), map[string]string{}
	for i, key := range keys(rows) {
		said[key] = rows[i].said()
	}
	for i, key := range keys(a.Rows) {
		if row := &a.Rows[i]; row.Was == "" && said[key] != row.said() {
			row.Was = said[key]
		}
	}

	for _, file := range filesIn(library, whole) {
		if !slices.ContainsFunc(a.Files, file.same) {
			a.Replaced = withFiles(a.Replaced, file)
		}
	}

	const label = "Earlier conclusion"
	was := Fact{"Conclusion", whole.Parts[0].Get("conclusion").String()}
	if was.Text != "" && !slices.ContainsFunc(a.Facts, func(f Fact) bool { return f == was || f.Label == label }) {
		a.Facts = append(a.Facts, Fact{label, was.Text})
	}
	return nil
}
