package s3

import (
	"cmp"
	"encoding/xml"
	"net/http"
	"strings"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/multipart"
	"github.com/ringstore/ringstore/internal/serve/gateway"
)

// leastPart is Amazon's bound, which clients and their tests expect.
const leastPart = 5 << 20

func (r *request) upload() multipart.Upload {
	return multipart.Upload{Address: r.at, ID: r.query.Get("uploadId")}
}

func (r *request) createUpload() error {
	put, badHeaders := r.described()
	a, err := algorithmNamed(r.header("X-Amz-Checksum-Algorithm"))
	if err = cmp.Or(badHeaders, err); err != nil {
		return err
	}
	kind := r.header("X-Amz-Checksum-Type")
	if a != nil {
		wide := a.name == "CRC64NVME"
		put.Checksum = record.Checksum{Algorithm: a.name, Composite: !wide && (kind != "FULL_OBJECT" || a.polynomial == 0)}
	}
	if kind != "" && (a == nil || kind != checksumType(put.Checksum)) {
		return errInvalidRequest.saying("SHA-1 and SHA-256 are COMPOSITE checksums, CRC64NVME is FULL_OBJECT, and the other CRCs can be either.")
	}
	// A digest is of the request's own body here. That of the object comes with the completion.
	if _, err := r.readAll(maxSettingsBytes); err != nil {
		return err
	}
	// No part is sent for a condition that fails already. Only the completion's is atomic.
	condition, err := r.condition()
	if err == nil && condition != (record.Condition{}) {
		err = r.foresee(gateway.Prospect{Address: r.at, If: condition})
	}
	if err != nil {
		return err
	}
	u, err := multipart.Begin(r.ctx, r.session, r.at, multipart.Plan{Put: put, Initiator: r.signed.key.ID})
	if err != nil {
		return err
	}
	if a != nil {
		r.set("X-Amz-Checksum-Algorithm", a.name)
		r.set("X-Amz-Checksum-Type", checksumType(put.Checksum))
	}
	return r.reply(newDocument("InitiateMultipartUploadResult").text("Bucket", u.Bucket).text("Key", u.Name).text("UploadId", u.ID))
}

func (r *request) uploadPart() error {
	u := r.upload()
	number, err := r.partNumber()
	if err != nil {
		return err
	}
	plan, err := u.Plan(r.ctx, r.session)
	if err != nil {
		return err
	}
	wanted, err := algorithmNamed(plan.Checksum.Algorithm)
	if err != nil {
		return err
	}
	if r.has("X-Amz-Copy-Source") {
		return r.copyPart(u, number, wanted)
	}
	p, err := r.objectPayload(wanted)
	if err == nil {
		err = r.foreseeBody(gateway.Prospect{Address: u.PartAddress(number), Size: max(p.size, 0)})
	}
	if err != nil {
		return err
	}
	part, err := u.Put(r.ctx, r.session, number, p, p.options())
	if err != nil {
		return err
	}
	if r.set("ETag", quoted(part.ETag)); p.algorithm != nil {
		r.set(checksumHeader(p.algorithm.name), encodeSum(part.Checksum.Sum))
	}
	return r.empty(http.StatusOK)
}

func (r *request) abortUpload() error {
	if err := r.upload().Abort(r.ctx, r.session); err != nil {
		return err
	}
	return r.empty(http.StatusNoContent)
}

type completeXML struct {
	XMLName xml.Name `xml:"CompleteMultipartUpload"`
	Parts   []struct {
		PartNumber int
		ETag       string
		Others     []struct {
			XMLName xml.Name
			Value   string `xml:",chardata"`
		} `xml:",any"`
	} `xml:"Part"`
}

func (c *completeXML) choices() (choices []multipart.Choice, err error) {
	for _, part := range c.Parts {
		choice := multipart.Choice{Number: part.PartNumber, ETag: unquoted(part.ETag)}
		switch last := len(choices) - 1; {
		case choice.Number < 1 || choice.Number > record.MaxParts:
			return nil, errInvalidPart.saying("A part's number is from 1 to %d.", record.MaxParts)
		case last >= 0 && choice.Number == choices[last].Number:
			// A client that has sent a part again may list both tries.
			choices[last] = choice
		case last >= 0 && choice.Number < choices[last].Number:
			return nil, &fault{400, "InvalidPartOrder", "The parts are listed in order of their numbers."}
		default:
			choices = append(choices, choice)
		}
	}
	if len(choices) == 0 {
		return nil, errMalformedXML.saying("An upload is completed with at least one part.")
	}
	return choices, nil
}

func (r *request) completeUpload() error {
	listed, err := readXML[completeXML](r, maxListBytes)
	if err != nil {
		return err
	}
	choices, badParts := listed.choices()
	condition, err := r.condition()
	if err = cmp.Or(badParts, err); err != nil {
		return err
	}
	var v *record.Version
	return r.patiently(func() (err error) {
		v, err = r.upload().Complete(r.ctx, r.session, multipart.Completion{
			Parts: choices, LeastPart: leastPart, If: condition,
			Finish: func(a *record.Attributes, pieces []multipart.Piece) error {
				if err := listed.checkSums(choices, pieces); err != nil {
					return err
				}
				return r.checkWhole(a, pieces)
			},
		})
		return err
	}, func() *document {
		r.setWritten(v)
		return newDocument("CompleteMultipartUploadResult").created(r, v)
	})
}

// location is the object's URL. A proxy's word on the scheme needs no trust, since only
// the sender of the request gets the URL.
func (r *request) location() string {
	var url strings.Builder
	if url.WriteString("http"); r.in.TLS != nil || r.header("X-Forwarded-Proto") == "https" {
		url.WriteString("s")
	}
	if url.WriteString("://" + r.in.Host); !r.virtual {
		url.WriteString("/" + r.at.Bucket)
	}
	return url.String() + "/" + escape(r.at.Name, "/")
}

func (d *document) created(r *request, v *record.Version) *document {
	return d.text("Location", r.location()).text("Bucket", r.at.Bucket).text("Key", r.at.Name).text("ETag", quoted(v.ETag)).checksum(&v.Attributes)
}
