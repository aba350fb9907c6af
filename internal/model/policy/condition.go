package policy

import (
	"cmp"
	"errors"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// condition is one key under one operator.
type condition struct {
	operator
	key    string
	awaits Unknown
	// tests has one for each value that the policy lists. A request's value must pass any of them.
	tests []test
	// specific says that the values name particular keys or networks.
	specific bool
}

type test func(value string, r *Request) bool

type operator struct {
	compile func(wanted string) (test, error)
	negated bool
	// ifExists holds for a request that lacks the key. With null, that is what is tested.
	ifExists, null bool
	// forAll and forAny are Amazon's ForAllValues and ForAnyValue.
	forAll, forAny bool
}

var operators = func() map[string]operator {
	all := map[string]operator{"Bool": {compile: truth}, "Null": {compile: truth, null: true}}
	for names, compile := range map[[2]string]func(string) (test, error){
		{"StringEquals", "StringNotEquals"}: textTest(false), {"StringLike", "StringNotLike"}: textTest(true),
		{"StringEqualsIgnoreCase", "StringNotEqualsIgnoreCase"}: foldedText, {"IpAddress", "NotIpAddress"}: network,
		{"ArnEquals", "ArnNotEquals"}: textTest(true), {"ArnLike", "ArnNotLike"}: textTest(true),
	} {
		all[names[0]], all[names[1]] = operator{compile: compile}, operator{compile: compile, negated: true}
	}
	for family, read := range map[string]func(string) (float64, error){"Numeric": parseNumber, "Date": parseDate} {
		for name, orders := range map[string][]int{
			"Equals": {0}, "NotEquals": {0}, "LessThan": {-1}, "LessThanEquals": {-1, 0}, "GreaterThan": {1}, "GreaterThanEquals": {0, 1},
		} {
			all[family+name] = operator{compile: ordered(read, orders), negated: name == "NotEquals"}
		}
	}
	return all
}()

func parseOperator(name string) (o operator, known bool) {
	name, forAll := strings.CutPrefix(name, "ForAllValues:")
	name, forAny := strings.CutPrefix(name, "ForAnyValue:")
	name, ifExists := strings.CutSuffix(name, "IfExists")
	o, known = operators[name]
	o.forAll, o.forAny, o.ifExists = forAll, forAny, ifExists
	clashes := forAll && forAny || o.null && (forAll || forAny || ifExists)
	return o, known && !clashes
}

func textTest(wild bool) func(string) (test, error) {
	return func(wanted string) (test, error) {
		p, err := parsePattern(wanted, wild)
		return p.matches, err
	}
}

func foldedText(wanted string) (test, error) {
	p, err := parsePattern(wanted, false)
	return func(value string, r *Request) bool {
		var whole strings.Builder
		for _, t := range p {
			text, ok := t.fixed(r)
			if !ok {
				return false
			}
			whole.WriteString(text)
		}
		return strings.EqualFold(whole.String(), value)
	}, err
}

func truth(wanted string) (test, error) {
	if wanted = strings.ToLower(wanted); wanted != "true" && wanted != "false" {
		return nil, errors.New("the value is true or false")
	}
	return func(value string, _ *Request) bool { return value == wanted }, nil
}

// ParseNetwork reads an address, or a range such as 10.0.0.0/8.
func ParseNetwork(text string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(text); err == nil {
		return address.Unmap().Prefix(address.Unmap().BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, errors.New("write an address, or a range such as 192.168.1.0/24")
	}
	return prefix, nil
}

func network(wanted string) (test, error) {
	prefix, err := ParseNetwork(wanted)
	return func(value string, _ *Request) bool {
		address, err := netip.ParseAddr(value)
		return err == nil && prefix.Contains(address.Unmap().WithZone(""))
	}, err
}

func parseNumber(text string) (float64, error) {
	number, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(number) {
		return 0, errors.New("the value is a number")
	}
	return number, nil
}

// parseDate gives Unix seconds.
func parseDate(text string) (float64, error) {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", time.DateOnly} {
		if at, err := time.Parse(layout, text); err == nil {
			return float64(at.Unix()), nil
		}
	}
	if seconds, err := strconv.ParseInt(text, 10, 64); err == nil {
		return float64(seconds), nil
	}
	return 0, errors.New("the value is a date such as 2030-01-31T12:00:00Z")
}

// ordered passes a value whose comparison with the wanted one comes out as one of the orders.
func ordered(read func(string) (float64, error), orders []int) func(string) (test, error) {
	return func(wanted string) (test, error) {
		bound, err := read(wanted)
		return func(value string, _ *Request) bool {
			given, err := read(value)
			return err == nil && slices.Contains(orders, cmp.Compare(given, bound))
		}, err
	}
}

func (c *condition) match(r *Request) Match {
	if r.Unknown&c.awaits != 0 {
		return Maybe
	}
	values := r.values(c.key, make([]string, 0, 2))
	passes := func(value string) bool {
		return slices.ContainsFunc(c.tests, func(t test) bool { return t(value, r) }) != c.negated
	}
	switch {
	case c.null:
		return If(passes(strconv.FormatBool(len(values) == 0)))
	case len(values) == 0 && c.ifExists:
		return Yes
	case c.forAll || c.negated && !c.forAny:
		return If(!slices.ContainsFunc(values, func(value string) bool { return !passes(value) }))
	}
	return If(slices.ContainsFunc(values, passes))
}

// narrows reports whether the condition keeps a statement for everyone from being public.
func (c condition) narrows() bool {
	return c.specific && !c.negated && !c.ifExists && !c.forAll && !c.null
}

// isSpecific is false of a wildcard, and of a network so wide that it is as good as the Internet.
func isSpecific(key, wanted string) bool {
	const widestV4, widestV6 = 8, 32
	if prefix, err := ParseNetwork(wanted); key == keySourceIP {
		return err == nil && (prefix.Addr().Is4() && prefix.Bits() >= widestV4 || prefix.Bits() >= widestV6)
	}
	return (key == keyUserName || key == keyUserID) && !strings.ContainsAny(wanted, "*?$")
}
