package console

import (
	"fmt"
	"image/color"
	"net/http"
	"net/url"
	"strings"

	"github.com/boombuler/barcode/qr"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
)

// symbol is a QR code, as the path of an SVG with a side of Size.
type symbol struct {
	URL, Path string
	Size      int
}

func newSymbol(link string) (symbol, error) {
	const margin = 4 // The quiet zone that the standard asks for.
	code, err := qr.Encode(link, qr.M, qr.Auto)
	if err != nil {
		return symbol{}, err
	}
	var path strings.Builder
	side := code.Bounds().Dx()
	for i := range side * side {
		if color.GrayModel.Convert(code.At(i%side, i/side)) == (color.Gray{}) {
			fmt.Fprintf(&path, "M%d %dh1v1h-1z", i%side+margin, i/side+margin)
		}
	}
	return symbol{link, path.String(), side + 2*margin}, nil
}

func (v *visit) requisition() error {
	data, err := v.load()
	if err != nil {
		return err
	}
	if !data.Open {
		return fhir.Errorf(fhir.Conflict, "This order is over, so it has no requisition. Place a new one.")
	}
	link := v.root() + "/console/orders/" + string(data.Order.Order)
	if data.Code != "" {
		link = v.root() + "/console/claim" + queryString(url.Values{}, "code", data.Code)
	}
	code, err := newSymbol(link)
	if err != nil {
		return err
	}
	sheet, err := v.presenter.Requisition(v.ctx, data.Order)
	if err != nil {
		return err
	}
	return v.render(http.StatusOK, "requisition", page{Title: "Requisition", Data: struct {
		*orderData
		QR    symbol
		Sheet presenter.Requisition
	}{data, code, sheet}})
}

var claimPage = page{Title: "Claim an order"}

func (v *visit) claimPage() error { return v.render(http.StatusOK, "claim", claimPage) }

func (v *visit) claim() error {
	if v.field("code") == "" {
		return v.retry("claim", claimPage, errEmpty("Requisition code"))
	}
	results, err := v.submit(interaction.Interaction{
		Kind: interaction.Operate, Type: "Task", Operation: string(order.Claim),
		Resource: fhir.New("Parameters").Add("parameter", parameter("code", "valueString", fhir.Text(v.field("code")))),
	})
	if err != nil {
		return v.retry("claim", claimPage, err)
	}
	return v.toOrder(results[0].Resource, order.Claim)
}
