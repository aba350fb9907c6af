package s3

import (
	"cmp"
	"crypto/sha256"
	"encoding/xml"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// notificationXML is one for a queue, a topic or a function, which are all webhooks here.
type notificationXML struct {
	ID                          string `xml:"Id"`
	Queue, Topic, CloudFunction string
	Events                      []string                       `xml:"Event"`
	Filters                     []struct{ Name, Value string } `xml:"Filter>S3Key>FilterRule"`
	Others                      others                         `xml:",any"`
}

type notificationsXML struct {
	XMLName   xml.Name          `xml:"NotificationConfiguration"`
	Queues    []notificationXML `xml:"QueueConfiguration"`
	Topics    []notificationXML `xml:"TopicConfiguration"`
	Functions []notificationXML `xml:"CloudFunctionConfiguration"`
	Others    others            `xml:",any"`
}

// webhookIn finds the target in arn:ringstore:sqs::NAME:webhook, which is MinIO's form, or at the end of any other ARN.
func webhookIn(arn string) (string, error) {
	fields := strings.Split(arn, ":")
	if len(fields) < 6 || fields[0] != "arn" {
		// It may be a URL, whose secrets should not come back in an error.
		return "", errInvalidArgument.saying("A destination is an ARN such as arn:ringstore:sqs::NAME:webhook, where an administrator has added NAME with `ringstore target add`.")
	}
	if len(fields) == 6 && fields[5] == "webhook" {
		return fields[4], nil
	}
	return fields[len(fields)-1], nil
}

func (x *notificationXML) notification(form, arn string) (n ringstate.Notification, err error) {
	n = ringstate.Notification{ID: x.ID, Events: x.Events, Form: form, ARN: arn}
	for _, filter := range x.Filters {
		part := map[string]*string{"prefix": &n.Prefix, "suffix": &n.Suffix}[strings.ToLower(filter.Name)]
		if part == nil || *part != "" {
			return n, errInvalidArgument.saying("A filter has one prefix and one suffix at most.")
		}
		*part = filter.Value
	}
	if slices.ContainsFunc(n.Events, func(name string) bool { return strings.HasPrefix(name, "s3:ObjectAccessed:") }) {
		return n, errNotImplemented.saying("Reads make no events. With mc, give --event put,delete.")
	}
	if n.ID == "" {
		n.ID = fmt.Sprintf("%.8x", sha256.Sum256(wire.Encode(&n)))
	}
	n.Target, err = webhookIn(arn)
	return n, cmp.Or(err, x.Others.refuse())
}

func (x *notificationsXML) notifications() (all []ringstate.Notification, err error) {
	for _, one := range slices.Concat(x.Queues, x.Topics, x.Functions) {
		form := "Queue"
		if one.Topic != "" {
			form = "Topic"
		} else if one.CloudFunction != "" {
			form = "CloudFunction"
		}
		n, err := one.notification(form, cmp.Or(one.Topic, one.CloudFunction, one.Queue))
		if err != nil {
			return nil, err
		}
		all = append(all, n)
	}
	return all, x.Others.refuse()
}

func (r *request) putNotifications() error {
	wanted, err := readXML[notificationsXML](r, maxSettingsBytes)
	if err != nil {
		return err
	}
	all, err := wanted.notifications()
	if err != nil {
		return err
	}
	if len(all)+len(r.bucket.Settings.Notifications) == 0 {
		return r.empty(http.StatusOK)
	}
	return r.configure(ringstate.SetNotifications, ringstate.Settings{Notifications: all}, http.StatusOK)
}

func (r *request) getNotifications() error {
	doc := newDocument("NotificationConfiguration")
	for _, n := range r.bucket.Settings.Notifications {
		form := "Queue"
		if n.Form == "Topic" || n.Form == "CloudFunction" {
			form = n.Form
		}
		doc.open(form+"Configuration").text("Id", n.ID).text(form, cmp.Or(n.ARN, ringstate.WebhookARN(n.Target))).texts("Event", n.Events)
		if n.Prefix+n.Suffix != "" {
			doc.open("Filter").open("S3Key").filterRule("prefix", n.Prefix).filterRule("suffix", n.Suffix).close().close()
		}
		doc.close()
	}
	return r.reply(doc)
}

func (d *document) filterRule(name, value string) *document {
	if value == "" {
		return d
	}
	return d.open("FilterRule").text("Name", name).text("Value", value).close()
}
