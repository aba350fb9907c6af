package s3

import (
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"
	"strings"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/seal"
	"github.com/ringstore/ringstore/internal/sdk/multipart"
	"github.com/ringstore/ringstore/internal/sdk/paths"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/serve/gateway"
)

// leastPart is Amazon's bound, which clients and their tests expect.
const leastPart = 5 << 20

func (r *request) upload() multipart.Upload {
	return multipart.Upload{Address: r.at, ID: r.query.Get("uploadId")}
}

func (r *request) createUpload() error {
	d, badHeaders := r.described()
	a, err := algorithmNamed(r.header("X-Amz-Checksum-Algorithm"))
	if err = cmp.Or(badHeaders, err); err != nil {
		return err
	}
	kind := r.header("X-Amz-Checksum-Type")
	if a != nil {
		d.Checksum = record.Checksum{Algorithm: a.name, Composite: a != crc64 && (kind != "FULL_OBJECT" || a.polynomial == 0)}
	}
	if kind != "" && (a == nil || kind != checksumType(d.Checksum)) {
		return errInvalidRequest.saying("CRC64NVME is a FULL_OBJECT checksum, the other CRCs can be either, and the rest are COMPOSITE.")
	}
	// A condition counts for a policy only with the completion, where it is atomic.
	plan := multipart.Plan{Put: d.Put, Initiator: r.keyID(), Facts: d.facts(r)}
	if err := r.ask(r.asksOfStep(&plan)...); err != nil {
		return err
	}
	// A digest is of the request's own body here. That of the object comes with the completion.
	if _, err := r.readAll(maxSettingsBytes); err != nil {
		return err
	}
	// No part is sent for a condition that fails already. Only the completion's is atomic.
	condition, err := r.condition()
	if err == nil && condition != (record.Condition{}) {
		err = cmp.Or(r.ask(r.asksOfPut(&plan.Put, plan.Facts)...), r.foresee(gateway.Prospect{Address: r.at, If: condition}))
	}
	if err != nil {
		return err
	}
	if r.session.ByPath(r.ctx, r.at) {
		if err := paths.CheckPut(r.session, r.at, &session.PutOptions{If: condition, Put: plan.Put}); err != nil {
			return err
		}
	}
	u, err := r.beginUpload(&plan, d.sealing)
	if err != nil {
		return err
	}
	if r.setSeal(plan.Seal); a != nil {
		r.set("X-Amz-Checksum-Algorithm", a.name)
		r.set("X-Amz-Checksum-Type", checksumType(d.Checksum))
	}
	return r.reply(newDocument("InitiateMultipartUploadResult").text("Bucket", u.Bucket).text("Key", u.Name).text("UploadId", u.ID))
}

// asksOfStep is asksOfPut for a step before the completion.
func (r *request) asksOfStep(plan *multipart.Plan) []api.Ask {
	asks := r.asksOfPut(&plan.Put, plan.Facts)
	for i := range asks {
		asks[i].Unknown = policy.UnknownCondition
	}
	return asks
}

// beginUpload gives the plan its seal, and stores it.
func (r *request) beginUpload(plan *multipart.Plan, s sealing) (multipart.Upload, error) {
	s.Encryption = cmp.Or(s.Encryption, r.bucket.Settings.Encryption)
	key, err := r.newKey(s)
	if err != nil {
		return multipart.Upload{}, err
	}
	if key != nil {
		plan.Seal = &key.Seal
	}
	u, err := multipart.Begin(r.ctx, r.session, r.at, *plan)
	// The write may have brought this node the news that the bucket encrypts.
	if b := r.Catalog.State().Bucket(r.bucket.ID); err == nil && key == nil && b != nil && b.Settings.Encryption.Kind != 0 {
		_ = u.Abort(r.ctx, r.session) // nobody knows its ID, and it has no parts
		return u, errUnavailable.saying("The bucket has just begun to encrypt its objects: try again.")
	}
	return u, err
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
	if err = cmp.Or(err, r.ask(r.asksOfStep(plan)...)); err != nil {
		return err
	}
	key, err := r.uploadKey(plan.Seal)
	if err != nil {
		return err
	}
	if r.has("X-Amz-Copy-Source") {
		return r.copyPart(number, wanted, key)
	}
	p, err := r.objectPayload(wanted)
	if err == nil {
		err = r.foreseeBody(gateway.Prospect{Address: u.PartAddress(number), Size: max(p.size, 0)})
	}
	if err != nil {
		return err
	}
	asked := p.algorithm
	part, err := r.putPart(r.session, number, p, key)
	if err != nil {
		return err
	}
	r.setSeal(part.Seal)
	if r.set("ETag", quoted(part.ETag)); asked != nil {
		r.set(checksumHeader(asked.name), encodeSum(part.Checksum.Sum))
	}
	return r.empty(http.StatusOK)
}

func (r *request) putPart(s *session.Session, number int, p *payload, key *seal.DataKey) (*record.Version, error) {
	p.orChecksum(r.usualChecksum())
	options := p.options()
	options.Key = key
	return r.upload().Put(r.ctx, s, number, p, options)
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

// prepareCompletion decides on the object, and returns its key. A customer's is needed only
// for checksums. An upload that has ended may be completed again, which changes nothing.
func (r *request) prepareCompletion() (*seal.DataKey, error) {
	plan, err := r.upload().Plan(r.ctx, r.session)
	if errors.Is(err, multipart.ErrNoUpload) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if err := r.ask(r.asksOfPut(&plan.Put, plan.Facts)...); err != nil || isCustomers(plan.Seal) && !r.has(customerPrefix+"Key") && plan.Checksum.Algorithm == "" {
		return nil, err
	}
	return r.uploadKey(plan.Seal)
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
	key, err := r.prepareCompletion()
	if err != nil {
		return err
	}
	var v *record.Version
	return r.patiently(func() (err error) {
		v, err = r.upload().Complete(r.ctx, r.session, multipart.Completion{
			Parts: choices, LeastPart: leastPart, If: condition, Key: key,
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
