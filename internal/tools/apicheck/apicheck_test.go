package apicheck

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const (
	publicSource = `package shop
import inner "example.test/m/internal/stock"
type Item = inner.Item
type Receipt struct{ Total int }
type Till struct{ Queue inner.List[Item] }
func (*Till) Pay(Receipt) inner.Change { return 0 }
func First[T any](list inner.List[T]) T { return list.At(0) }
func Within(inner.Session) {}
`
	internalSource = `package stock
type Item struct{ Name string; Price int }
type Change int
func (Change) Coins() int { return 0 }
type List[T any] []T
func (l List[T]) At(i int) T { return l[i] }
type Session struct{ Secret int }
`
)

// module writes the sources with the replacements made, in their paths too.
func module(t *testing.T, replacements ...string) string {
	dir, replacer := t.TempDir(), strings.NewReplacer(replacements...)
	for path, text := range map[string]string{"go.mod": "module example.test/m\ngo 1.26\n", "shop/shop.go": publicSource, "internal/stock/stock.go": internalSource} {
		path = filepath.Join(dir, replacer.Replace(path))
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(replacer.Replace(text)), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestBreaksAreFoundBehindAMove(t *testing.T) {
	promise := Promise{Packages: []string{"shop"}, Except: []string{"shop.Within"}}
	released := module(t)
	move := []string{"internal/stock", "internal/model/goods", "package stock", "package goods", "Change", "Refund"}
	for name, c := range map[string]struct {
		edits []string
		want  string
	}{
		"the move alone":       {},
		"additions":            {edits: []string{"Price int", "Price, Weight int"}},
		"an exception":         {edits: []string{"Secret int", ""}},
		"a type made an alias": {edits: []string{"type Receipt struct{ Total int }", "type Receipt = inner.Bill", "type Session", "type Bill struct{ Total int }\ntype Session"}},
		"an aliased field":     {[]string{"; Price int", ""}, "Item.Price: removed"},
		"an exposed method":    {[]string{"Coins", "Notes"}, "Coins: removed"},
		"a generic method":     {[]string{"At(", "Get("}, "At: removed"},
		"a public method":      {[]string{"Pay", "Settle"}, "shop.Till).Pay: removed"},
		"an argument":          {[]string{"Pay(Receipt)", "Pay(*Receipt)"}, "Pay: changed"},
	} {
		breaks, err := promise.Breaks(released, module(t, append(c.edits, move...)...))
		if got := strings.Join(breaks, "\n"); err != nil || (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%s: found %q, %v; want %q", name, breaks, err, c.want)
		}
	}
	if _, err := promise.Breaks(released, module(t, "shop/", "store/")); err == nil {
		t.Error("a public package has gone, and that is no error")
	}
}
