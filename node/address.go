package node

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/ringstore/ringstore/internal/front/origin"
	"github.com/ringstore/ringstore/internal/model/policy"
)

// address is HOST:PORT.
type address struct {
	host string
	port uint16
}

func parseAddress(setting, text string) (address, error) {
	host, portText, err := net.SplitHostPort(text)
	port, notPort := strconv.ParseUint(portText, 10, 16)
	if err != nil || notPort != nil || strings.ContainsAny(host, "/ ") {
		return address{}, fmt.Errorf("%s: %q is not HOST:PORT, such as 127.0.0.1:7400, [::1]:7400 or nas.lan:7400", setting, text)
	}
	return address{host, uint16(port)}, nil
}

func (a address) String() string { return net.JoinHostPort(a.host, strconv.Itoa(int(a.port))) }

// wild reports whether the host stands for all interfaces.
func (a address) wild() bool {
	ip, _ := netip.ParseAddr(a.host)
	return a.host == "" || ip.IsUnspecified()
}

func (c Config) proxies() (proxies origin.Proxies, err error) {
	for _, text := range c.TrustedProxies {
		network, err := policy.ParseNetwork(text)
		if err != nil {
			return nil, fmt.Errorf("trusted_proxies: %q: %w", text, err)
		}
		proxies = append(proxies, network)
	}
	return proxies, nil
}
