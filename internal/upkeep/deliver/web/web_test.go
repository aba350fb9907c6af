package web

import (
	"crypto/md5"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/upkeep/deliver"
)

func TestLinkLocalAddressesAreRefused(t *testing.T) {
	for address, refused := range map[string]bool{
		"169.254.7.7:80": true, "[::ffff:169.254.7.7]:80": true, "[fe80::1%eth0]:80": true, "127.0.0.1:80": false, "192.0.2.1:443": false, "[::1]:80": false,
	} {
		if err := checkAddress(address); (err != nil) != refused {
			t.Errorf("%s: %v", address, err)
		}
	}
}

func TestPartsStayWithinAmazonsBounds(t *testing.T) {
	for name, c := range map[string]struct {
		size  int64
		parts []record.Part
		want  int
	}{
		"empty":                  {0, nil, 0},
		"the most for one put":   {maxPartBytes, nil, 0},
		"one byte more":          {maxPartBytes + 1, nil, 41},
		"5 TiB":                  {5 << 40, nil, record.MaxParts},
		"as it came":             {minPartBytes + 1, []record.Part{{Size: minPartBytes}, {Size: 1}}, 2},
		"parts that are too few": {minPartBytes + 1, []record.Part{{Size: minPartBytes}}, 0},
		"a part that is too big": {6 << 30, []record.Part{{Size: 6 << 30}}, 48},
	} {
		sizes, total := partsOf(&record.Version{Size: c.size, Attributes: record.Attributes{Parts: c.parts}}), int64(0)
		for _, size := range sizes {
			total += size
		}
		if len(sizes) != c.want || sizes != nil && total != c.size {
			t.Errorf("%s: %d parts of %d bytes in all", name, len(sizes), total)
		}
	}
}

// storeOf is a replica in a store that answers as the handler does.
func storeOf(t *testing.T, handler http.HandlerFunc) deliver.Replica {
	server, network := httptest.NewServer(handler), New()
	t.Cleanup(server.Close)
	t.Cleanup(network.Close)
	return network.Replica(&ringstate.Target{URL: server.URL, AccessKey: "key", Secret: "the-secret"}, "bucket")
}

func send(t *testing.T, to deliver.Replica, size int) error {
	upload, err := to.Create(t.Context(), deliver.Write{Name: "k", Origin: 1, Version: &record.Version{Size: int64(size)}})
	if err != nil {
		return err
	}
	defer upload.Close()
	if _, err := upload.Write(make([]byte, size)); err != nil {
		return err
	}
	_, err = upload.Commit()
	return err
}

func TestAStoreWithoutConditionsGetsNoneTheSecondTime(t *testing.T) {
	store := storeOf(t, func(w http.ResponseWriter, r *http.Request) {
		if w.Header().Set("ETag", `"any"`); r.Header.Get("If-None-Match") != "" {
			w.WriteHeader(http.StatusNotImplemented)
		}
	})
	if first, second := send(t, store, 1), send(t, store, 1); first == nil || second != nil {
		t.Errorf("got %v and then %v", first, second)
	}
}

func TestAStreamThatArrivesChangedIsAFailure(t *testing.T) {
	store := storeOf(t, func(w http.ResponseWriter, r *http.Request) {
		sum := md5.New()
		_, _ = io.Copy(sum, io.MultiReader(r.Body, strings.NewReader("more"))) // any digest that differs will do
		w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sum.Sum(nil)))
	})
	if err := send(t, store, maxBufferedBytes+1); err == nil || !strings.Contains(err.Error(), "other bytes") {
		t.Errorf("got %v", err)
	}
}

func TestASuccessWithoutAnETagIsAFailure(t *testing.T) {
	page := storeOf(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body) // the answer is the same
		fmt.Fprint(w, "<html>back soon</html>")
	})
	_, described := page.Stat(t.Context(), "k", 1)
	for _, err := range []error{described, send(t, page, 0), send(t, page, maxBufferedBytes+1)} {
		if err == nil || !strings.Contains(err.Error(), "no S3 store") {
			t.Errorf("got %v", err)
		}
	}
}

func TestOnlyAMissingKeyConfirmsAnAbsence(t *testing.T) {
	for body, confirms := range map[string]bool{
		"<Error><Code>NoSuchKey</Code></Error>": true, "<Error><Code>NoSuchBucket</Code></Error>": false, "404 page not found": false, "": false,
	} {
		store := storeOf(t, func(w http.ResponseWriter, _ *http.Request) { http.Error(w, body, http.StatusNotFound) })
		if err := store.ConfirmAbsent(t.Context(), "k"); (err == nil) != confirms {
			t.Errorf("%q: %v", body, err)
		}
	}
}

func TestNoErrorHasASecret(t *testing.T) {
	quoted := send(t, storeOf(t, func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprint(w, "<Error><Code>Denied</Code><Message>the-secret is wrong</Message></Error>")
	}), 1)
	cut := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer cut.Close()
	hook := &ringstate.Target{URL: strings.Replace(cut.URL, "//", "//user:the-secret1@", 1) + "/the-secret2?key=the-secret3", Secret: "another"}
	for _, err := range []error{quoted, New().Post(t.Context(), hook, "id", time.Now(), nil)} {
		if err == nil || strings.Contains(err.Error(), "the-secret") || !strings.Contains(err.Error(), "127.0.0.1") {
			t.Errorf("got %v", err)
		}
	}
}
