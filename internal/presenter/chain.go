package presenter

import (
	"cmp"
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

// Chain returns the way from a guideline's definition, through proposal, plan and
// order, to the events, of which a resource is a part. It is empty if there is no more to it than an order.
func (p *Presenter) Chain(ctx context.Context, ref fhir.Ref) ([]Attached, error) {
	const longest = 50
	root := p.read[ref]
	for range longest {
		if root == nil {
			return nil, nil
		}
		earlier := root.Targets(cmp.Or(fhir.List(root.Resource.All("basedOn")...), fhir.List(root.Resource.Origins()...)).Items()...)
		if err := p.load(ctx, earlier...); err != nil {
			return nil, err
		}
		i := slices.IndexFunc(earlier, func(from fhir.Ref) bool {
			return p.read[from] != nil && phase(p.read[from]) != "" && phase(p.read[from]) != phase(root)
		})
		if i < 0 {
			break
		}
		root = p.read[earlier[i]]
	}
	if phase(root) == "" {
		return nil, nil
	}
	chain, err := p.definitions(ctx, root)
	if len(chain) == 0 && phase(root) == "Order" {
		return nil, err
	}
	for queue := []*store.Record{root}; len(queue) > 0 && len(chain) < longest && err == nil; queue = queue[1:] {
		record := queue[0]
		link := p.summary(record)
		if p.read[record.Ref], link.Label = record, cmp.Or(phase(record), "Event"); link.Text == "" {
			link.Text = Spaced(record.Ref.Type)
		}
		if link.Facts = nil; !slices.ContainsFunc(chain, func(a Attached) bool { return a.Ref == link.Ref }) {
			var later []*store.Record
			later, err = p.Successors(ctx, record.Ref)
			chain, queue = append(chain, link), append(queue, later...)
		}
	}
	return chain, err
}

func phase(record *store.Record) string {
	request, ok := fhir.AsRequest(record.Resource)
	switch {
	case !ok:
		return ""
	case request.Authorises():
		return "Order"
	default:
		return Spaced(request.Intent())
	}
}

func (p *Presenter) definitions(ctx context.Context, request *store.Record) (chain []Attached, err error) {
	for _, canonical := range append(request.Resource.All("instantiatesCanonical"), request.Resource.Extensions(fhir.ExtensionInstantiates)...) {
		link := Attached{Label: "Definition", Text: canonical.String()}
		found, err := p.Defined(ctx, canonical.String())
		if err != nil {
			return nil, err
		}
		if len(found) == 1 {
			link.Ref, link.Text = found[0].Ref.String(), cmp.Or(found[0].Resource.Get("title").String(), link.Text)
		}
		chain = append(chain, link)
	}
	return chain, nil
}
