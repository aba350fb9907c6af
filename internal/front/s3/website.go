package s3

import (
	"cmp"
	"encoding/xml"
	"net/http"
	"strings"

	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const redirectHeader = "X-Amz-Website-Redirect-Location"

type redirectXML struct {
	Protocol, HostName                   string
	ReplaceKeyWith, ReplaceKeyPrefixWith *string
	Code                                 int    `xml:"HttpRedirectCode"`
	Others                               others `xml:",any"`
}

func (x *redirectXML) redirect() ringstate.Redirect {
	return ringstate.Redirect{Protocol: x.Protocol, Host: x.HostName, Key: x.ReplaceKeyWith, Prefix: x.ReplaceKeyPrefixWith, Status: x.Code}
}

type websiteXML struct {
	XMLName     xml.Name     `xml:"WebsiteConfiguration"`
	Index       string       `xml:"IndexDocument>Suffix"`
	Error       string       `xml:"ErrorDocument>Key"`
	RedirectAll *redirectXML `xml:"RedirectAllRequestsTo"`
	Rules       []struct {
		Condition struct {
			Prefix string `xml:"KeyPrefixEquals"`
			Status int    `xml:"HttpErrorCodeReturnedEquals"`
			Others others `xml:",any"`
		}
		Redirect redirectXML
	} `xml:"RoutingRules>RoutingRule"`
	Others others `xml:",any"`
}

func (x *websiteXML) website() (*ringstate.Website, error) {
	site, err := &ringstate.Website{Index: x.Index, Error: x.Error}, x.Others.refuse()
	if all := x.RedirectAll; all != nil {
		site.RedirectAll, err = &ringstate.Redirect{Protocol: all.Protocol, Host: all.HostName}, cmp.Or(err, all.Others.refuse())
	}
	for _, rule := range x.Rules {
		site.Rules = append(site.Rules, ringstate.RoutingRule{Prefix: rule.Condition.Prefix, IfStatus: rule.Condition.Status, Redirect: rule.Redirect.redirect()})
		err = cmp.Or(err, rule.Condition.Others.refuse(), rule.Redirect.Others.refuse())
	}
	return site, err
}

func (r *request) putWebsite() error {
	wanted, err := readXML[websiteXML](r, maxSettingsBytes)
	if err != nil {
		return err
	}
	site, err := wanted.website()
	if err != nil {
		return err
	}
	return r.configure(ringstate.SetWebsite, ringstate.Settings{Website: site}, http.StatusOK)
}

var errNoWebsite = absent("NoSuchWebsiteConfiguration")

func (r *request) getWebsite() error {
	site, doc := r.bucket.Settings.Website, newDocument("WebsiteConfiguration")
	if site == nil {
		return errNoWebsite
	}
	if site.RedirectAll != nil {
		return r.reply(doc.open("RedirectAllRequestsTo").redirect(*site.RedirectAll))
	}
	if doc.open("IndexDocument").text("Suffix", site.Index).close(); site.Error != "" {
		doc.open("ErrorDocument").text("Key", site.Error).close()
	}
	if len(site.Rules) > 0 {
		doc.open("RoutingRules")
	}
	for _, rule := range site.Rules {
		if doc.open("RoutingRule"); rule.Prefix != "" || rule.IfStatus != 0 {
			doc.open("Condition").optional("KeyPrefixEquals", rule.Prefix).positive("HttpErrorCodeReturnedEquals", rule.IfStatus).close()
		}
		doc.open("Redirect").redirect(rule.Redirect).close().close()
	}
	return r.reply(doc)
}

func (d *document) redirect(to ringstate.Redirect) *document {
	if d.optional("HostName", to.Host).optional("Protocol", to.Protocol).positive("HttpRedirectCode", to.Status); to.Key != nil {
		d.text("ReplaceKeyWith", *to.Key)
	} else if to.Prefix != nil {
		d.text("ReplaceKeyPrefixWith", *to.Prefix)
	}
	return d
}

func checkRedirect(location string) error {
	if location != "" && !strings.HasPrefix(location, "/") && !strings.HasPrefix(location, "http://") && !strings.HasPrefix(location, "https://") {
		return &fault{400, "InvalidRedirectLocation", "A redirect begins with /, http:// or https://."}
	}
	return nil
}
