package s3

import (
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/serve/access"
)

var errNoLocking = errInvalidRequest.saying("The bucket does not have object lock enabled.")

func orNoLocking(err error) error {
	if errors.Is(err, wire.Conflict) {
		return errInvalidRequest.saying("%v", err)
	}
	return err
}

// checkLocking seeks the latest version before it says that the bucket has no object lock.
func (r *request) checkLocking() error {
	if r.bucket.Settings.Locking {
		return nil
	}
	if err := r.Catalog.Refresh(r.ctx); err != nil {
		return err
	}
	if b := r.Catalog.State().Bucket(r.bucket.ID); b == nil || !b.Settings.Locking {
		return errNoLocking
	}
	return nil
}

// parseRetention gives no lock for no mode and no date. It gives the held retention for its
// own date, which a reply has cut to milliseconds and some clients cut to seconds.
func (r *request) parseRetention(mode, until string, held record.Lock, malformed *fault) (record.Lock, error) {
	if mode == "" && until == "" {
		return record.Lock{}, nil
	}
	at, err := time.Parse(time.RFC3339Nano, until)
	index := slices.Index(access.LockModes, mode)
	if err != nil || index < 1 {
		return record.Lock{}, malformed.saying("A retention has the mode GOVERNANCE or COMPLIANCE, and a date in ISO 8601.")
	}
	if ends := time.Unix(0, held.Until); held.Mode != 0 && (at.Equal(ends.Truncate(time.Millisecond)) || at.Equal(ends.Truncate(time.Second))) {
		return record.Lock{Mode: ringstate.LockMode(index), Until: held.Until}, nil
	}
	if at.Before(r.now) || at.Year() > lastYear {
		return record.Lock{}, errInvalidArgument.saying("A retention ends in the future, and by the year %d.", lastYear)
	}
	return record.Lock{Mode: ringstate.LockMode(index), Until: at.UnixNano()}, nil
}

// lockAsked reads the lock that a new object is to have.
func (r *request) lockAsked() (record.Lock, error) {
	lock, err := r.parseRetention(r.header("X-Amz-Object-Lock-Mode"), r.header("X-Amz-Object-Lock-Retain-Until-Date"), record.Lock{}, errInvalidArgument)
	hold := r.header("X-Amz-Object-Lock-Legal-Hold")
	if lock.Hold = hold == "ON"; !lock.Hold && hold != "" && hold != "OFF" {
		return lock, errInvalidArgument.saying("A legal hold is ON or OFF.")
	}
	if err == nil && lock != (record.Lock{}) {
		err = r.checkLocking()
	}
	return lock, err
}

func (r *request) setLock(lock record.Lock) {
	if lock.Mode != 0 {
		r.set("X-Amz-Object-Lock-Mode", access.LockModes[lock.Mode])
		r.set("X-Amz-Object-Lock-Retain-Until-Date", time.Unix(0, lock.Until).UTC().Format(timeLayout))
	}
	if lock.Hold {
		r.set("X-Amz-Object-Lock-Legal-Hold", "ON")
	}
}

// bypasses is false for a key that may not, so that it can still delete what is not locked.
func (r *request) bypasses(at api.Address) bool {
	return strings.EqualFold(r.header("X-Amz-Bypass-Governance-Retention"), "true") &&
		r.permit.Allows(api.Ask{Action: policy.BypassGovernanceRetention, Address: at, Facts: r.facts()})
}

func (r *request) getLocking() error {
	if !r.bucket.Settings.Locking {
		return absent("ObjectLockConfigurationNotFoundError")
	}
	doc := newDocument("ObjectLockConfiguration").text("ObjectLockEnabled", "Enabled")
	if keep := r.bucket.Settings.Retention; keep.Mode != 0 {
		doc.open("Rule").open("DefaultRetention").text("Mode", access.LockModes[keep.Mode]).positive("Days", keep.Days).positive("Years", keep.Years)
	}
	return r.reply(doc)
}

func (r *request) putLocking() error {
	wanted, err := readXML[struct {
		XMLName           xml.Name `xml:"ObjectLockConfiguration"`
		ObjectLockEnabled string
		Default           *struct {
			Mode        string
			Days, Years *int
		} `xml:"Rule>DefaultRetention"`
	}](r, maxSettingsBytes)
	if err != nil {
		return err
	}
	if wanted.ObjectLockEnabled != "Enabled" {
		return errMalformedXML.saying("ObjectLockEnabled is Enabled: object lock cannot be taken back.")
	}
	var keep ringstate.Retention
	if d := wanted.Default; d != nil {
		mode := slices.Index(access.LockModes, d.Mode)
		if mode < 1 || (d.Days == nil) == (d.Years == nil) {
			return errMalformedXML.saying("A default retention has the mode GOVERNANCE or COMPLIANCE, and Days or Years.")
		}
		keep = ringstate.Retention{Mode: ringstate.LockMode(mode), Days: *cmp.Or(d.Days, new(0)), Years: *cmp.Or(d.Years, new(0))}
		if keep.Days+keep.Years < 1 || keep.Days > ringstate.MaxDays || keep.Years > ringstate.MaxDays/365 {
			return &fault{400, "InvalidRetentionPeriod", "A default retention lasts from a day to 100 years."}
		}
	}
	return r.configure(ringstate.SetLocking, ringstate.Settings{Retention: keep}, http.StatusOK)
}

func (r *request) lockOfObject() (record.Lock, error) {
	if err := r.checkLocking(); err != nil {
		return record.Lock{}, err
	}
	v, err := r.stat()
	if err != nil {
		return record.Lock{}, err
	}
	return v.Lock, nil
}

func (r *request) getRetention() error {
	lock, err := r.lockOfObject()
	if err != nil {
		return err
	}
	if lock.Mode == 0 {
		return &fault{404, "NoSuchObjectLockConfiguration", "The version has no retention."}
	}
	return r.reply(newDocument("Retention").text("Mode", access.LockModes[lock.Mode]).time("RetainUntilDate", lock.Until))
}

func (r *request) putRetention() error {
	revision, err := r.versionAsked()
	if err = cmp.Or(err, r.checkLocking()); err != nil {
		return err
	}
	wanted, err := readXML[struct {
		XMLName               xml.Name `xml:"Retention"`
		Mode, RetainUntilDate string
	}](r, maxSettingsBytes)
	if err != nil {
		return err
	}
	v, err := r.peek(revision)
	if err != nil {
		return err
	}
	lock, err := r.parseRetention(wanted.Mode, wanted.RetainUntilDate, v.Lock, errMalformedXML)
	if err != nil {
		return err
	}
	return r.amend(api.Amend{Amendment: record.Amendment{Retention: &lock}, Bypass: r.bypasses(r.at)}, http.StatusOK)
}

func (r *request) getHold() error {
	lock, err := r.lockOfObject()
	if err != nil {
		return err
	}
	return r.reply(newDocument("LegalHold").text("Status", map[bool]string{true: "ON", false: "OFF"}[lock.Hold]))
}

func (r *request) putHold() error {
	if err := r.checkLocking(); err != nil {
		return err
	}
	wanted, err := readXML[struct {
		XMLName xml.Name `xml:"LegalHold"`
		Status  string
	}](r, maxSettingsBytes)
	if err != nil {
		return err
	}
	if wanted.Status != "ON" && wanted.Status != "OFF" {
		return errMalformedXML.saying("A legal hold is ON or OFF.")
	}
	return r.amend(api.Amend{Amendment: record.Amendment{Hold: new(wanted.Status == "ON")}}, http.StatusOK)
}
