package policy

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// pattern is a text with wildcards and variables. What a variable stands for has no wildcards.
type pattern []token

type token struct {
	kind tokenKind
	text string
}

type tokenKind uint8

const (
	literal tokenKind = iota
	anyRun
	anyRune
	userName
	userID
)

var variables = map[string]token{
	"aws:username": {kind: userName}, "aws:userid": {kind: userID}, "*": {text: "*"}, "?": {text: "?"}, "$": {text: "$"},
}

// wildcards reads a text that has no variables.
func wildcards(text string) (p pattern) {
	for text != "" {
		next, size := token{kind: anyRun}, 1
		switch at := strings.IndexAny(text, "*?"); {
		case at < 0:
			next, size = token{text: text}, len(text)
		case at > 0:
			next, size = token{text: text[:at]}, at
		case text[0] == '?':
			next.kind = anyRune
		}
		p, text = append(p, next), text[size:]
	}
	return p
}

// parsePattern reads a text with variables, in which * and ? may be wildcards.
func parsePattern(text string, wild bool) (p pattern, err error) {
	for {
		before, rest, more := strings.Cut(text, "${")
		if wild {
			p = append(p, wildcards(before)...)
		} else {
			p = append(p, token{text: before})
		}
		if !more {
			return p, nil
		}
		name, rest, closed := strings.Cut(rest, "}")
		variable, known := variables[strings.ToLower(name)]
		if !closed {
			return nil, errors.New("a variable has no closing brace")
		} else if !known {
			return nil, fmt.Errorf("${%.40s} is not a variable: there are ${aws:username} and ${aws:userid}", name)
		}
		p, text = append(p, variable), rest
	}
}

// fixed is the text of a literal or a variable. An anonymous request has no variables.
func (t token) fixed(r *Request) (text string, ok bool) {
	switch t.kind {
	case userName:
		return r.KeyName, r.KeyID != ""
	case userID:
		return r.KeyID, r.KeyID != ""
	}
	return t.text, true
}

// take is how much of the text's start the token matches, if it does.
func (t token) take(text string, r *Request) (size int, ok bool) {
	if t.kind == anyRune {
		_, size = utf8.DecodeRuneInString(text)
		return size, size > 0
	}
	fixed, ok := t.fixed(r)
	return len(fixed), ok && strings.HasPrefix(text, fixed)
}

// matches only ever goes back to the last *, so its time is bounded by the product of the lengths.
func (p pattern) matches(text string, r *Request) bool {
	for i, at, star, mark := 0, 0, -1, 0; ; {
		switch {
		case i == len(p) && (at == len(text) || i > 0 && star == i-1):
			return true
		case i == len(p):
		case p[i].kind == anyRun:
			i, star, mark = i+1, i, at
			continue
		default:
			if size, ok := p[i].take(text[at:], r); ok {
				i, at = i+1, at+size
				continue
			}
		}
		if star < 0 || mark == len(text) {
			return false
		}
		_, size := utf8.DecodeRuneInString(text[mark:])
		mark += size
		i, at = star+1, mark
	}
}

// reaches reports whether the pattern matches some text with the prefix. With no request,
// a variable may stand for anything.
func (p pattern) reaches(prefix string, r *Request) bool {
	for _, t := range p {
		if prefix == "" || t.kind == anyRun || r == nil && t.kind >= userName {
			return true
		}
		size, ok := t.take(prefix, r)
		if !ok {
			fixed, _ := t.fixed(r)
			return strings.HasPrefix(fixed, prefix)
		}
		prefix = prefix[size:]
	}
	return false
}

// start is the text before the first wildcard.
func (p pattern) start(r *Request) (start string) {
	for _, t := range p {
		if t.kind == anyRun || t.kind == anyRune {
			break
		}
		text, _ := t.fixed(r)
		start += text
	}
	return start
}

// within reports whether a resource's pattern matches the bucket, or something in it.
func (p pattern) within(bucket string, r *Request) bool {
	if p.reaches(bucket+"/", r) {
		return true
	}
	if r == nil {
		r = &Request{}
	}
	return p.matches(bucket, r)
}
