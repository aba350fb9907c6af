package dashboard

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
)

const probeTimeout = 2 * time.Second

// Link is the address that signs a key in at an origin such as http://HOST:PORT, until
// it expires. The token is in the fragment, which a browser does not send.
func Link(origin, accessKey, secretKey string, expires time.Time) string {
	return origin + Root + "#sign-in=" + signToken(forLink, accessKey, secretKey, expires)
}

// FindOrigin returns the origin of the first HOST:PORT at which a dashboard answers.
// The ring does not record which of its ports have TLS, so it has to ask.
func FindOrigin(ctx context.Context, addresses []string) (string, error) {
	prober := http.Client{Timeout: probeTimeout, Transport: &http.Transport{DisableKeepAlives: true}}
	for _, address := range addresses {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+Root, nil)
		if err != nil {
			continue
		}
		reply, err := prober.Do(request)
		if err != nil {
			continue
		}
		reply.Body.Close()
		switch reply.StatusCode {
		case http.StatusOK:
			return "http://" + address, nil
		case http.StatusBadRequest: // how a port with TLS answers plain HTTP
			return "https://" + address, nil
		}
	}
	return "", wire.Errorf(wire.Unavailable, "no dashboard answers at %s", strings.Join(addresses, ", "))
}
