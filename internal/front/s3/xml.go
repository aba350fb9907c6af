package s3

import (
	"io"
	"net/http"
	"strconv"
	"time"
	"unicode/utf8"
)

const (
	xmlHeader    = `<?xml version="1.0" encoding="UTF-8"?>` + "\n"
	xmlNamespace = ` xmlns="http://s3.amazonaws.com/doc/2006-03-01/"`
	// maxListBytes bounds the XML that lists keys, parts or rules, and maxSettingsBytes the rest.
	// Rules need the room since a reply spells them out, and may be sent back.
	maxListBytes     = 4 << 20
	maxSettingsBytes = 256 << 10
	maxXMLDepth      = 8
	maxXMLElements   = 100_000
	maxXMLAttributes = 20_000
	// parsedGrowth is about how much memory a document takes, with what is made of it.
	parsedGrowth = 4
	// keepAliveEvery is how often a long operation shows that it is alive.
	keepAliveEvery = 10 * time.Second
	timeLayout     = "2006-01-02T15:04:05.000Z"
)

// document writes XML. Package xml would put U+FFFD in place of a control character,
// and so name another key.
type document struct {
	bytes []byte
	stack []string
}

func newDocument(root string) *document {
	return (&document{bytes: make([]byte, 0, 512)}).openWith(root, xmlNamespace)
}

func (d *document) open(name string) *document { return d.openWith(name, "") }

func (d *document) openWith(name, attributes string) *document {
	d.bytes, d.stack = append(append(append(append(d.bytes, '<'), name...), attributes...), '>'), append(d.stack, name)
	return d
}

func (d *document) close() *document {
	last := len(d.stack) - 1
	d.bytes, d.stack = append(append(append(d.bytes, "</"...), d.stack[last]...), '>'), d.stack[:last]
	return d
}

func (d *document) text(name, value string) *document { return d.open(name).content(value).close() }

func (d *document) content(value string) *document {
	for _, c := range value {
		switch {
		case c == '&':
			d.bytes = append(d.bytes, "&amp;"...)
		case c == '<':
			d.bytes = append(d.bytes, "&lt;"...)
		case c == '>':
			d.bytes = append(d.bytes, "&gt;"...)
		case c < ' ' || c == 0xFFFE || c == 0xFFFF:
			d.bytes = append(strconv.AppendInt(append(d.bytes, "&#x"...), int64(c), 16), ';')
		default:
			d.bytes = utf8.AppendRune(d.bytes, c)
		}
	}
	return d
}

func (d *document) optional(name, value string) *document {
	if value == "" {
		return d
	}
	return d.text(name, value)
}

func (d *document) texts(name string, values []string) *document {
	for _, value := range values {
		d.text(name, value)
	}
	return d
}

func (d *document) number(name string, value int64) *document {
	d.open(name)
	d.bytes = strconv.AppendInt(d.bytes, value, 10)
	return d.close()
}

// positive leaves out a zero.
func (d *document) positive(name string, value int) *document {
	if value == 0 {
		return d
	}
	return d.number(name, int64(value))
}

func (d *document) flag(name string, value bool) *document {
	return d.text(name, strconv.FormatBool(value))
}

// time writes Unix nanoseconds.
func (d *document) time(name string, at int64) *document {
	d.open(name)
	d.bytes = time.Unix(0, at).UTC().AppendFormat(d.bytes, timeLayout)
	return d.close()
}

// modified cuts a time to seconds, which is all that Last-Modified has, since tools compare the two.
func (d *document) modified(at int64) *document {
	return d.time("LastModified", at-at%int64(time.Second))
}

func (d *document) end() []byte {
	for len(d.stack) > 0 {
		d.close()
	}
	return d.bytes
}

func (r *request) send(status int, doc *document) error {
	body := doc.end()
	r.set("Content-Type", "application/xml")
	r.set("Content-Length", strconv.Itoa(len(xmlHeader)+len(body)))
	r.begin(status)
	_, err := io.WriteString(r.out, xmlHeader)
	if err == nil {
		_, err = r.Write(body)
	}
	return err
}

func (r *request) reply(doc *document) error { return r.send(http.StatusOK, doc) }

// patiently runs work that may outlast a client's patience, and sends what describe makes
// of it. As at Amazon, a slow reply is a 200 at once, and may still end in an error.
func (r *request) patiently(work func() error, describe func() *document) error {
	ended, ticker := make(chan error, 1), time.NewTicker(keepAliveEvery)
	defer ticker.Stop()
	go func() { ended <- work() }()
	for {
		select {
		case <-ticker.C:
			filler := " "
			if r.status == 0 {
				r.set("Content-Type", "application/xml")
				r.begin(http.StatusOK)
				filler = xmlHeader
			}
			// If the client has gone, the context ends the work.
			_, _ = io.WriteString(r, filler)
			_ = http.NewResponseController(r.out).Flush()
		case err := <-ended:
			switch {
			case r.status == 0 && err == nil:
				return r.reply(describe())
			case r.status == 0:
				return err
			case err == nil:
				_, err = r.Write(describe().end())
			default:
				f := r.faultOf(err)
				r.logRefusal(f, r.at.Name)
				_, err = r.Write(r.errorDocument(f).end())
			}
			return err
		}
	}
}
