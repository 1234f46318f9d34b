package southbound

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"

	"github.com/vtepd/vtepd/internal/model"
)

// parseRemote lists the servers in a random order, which spreads the hosts over a cluster.
func parseRemote(remote, runDir string) (servers []string, err error) {
	const usualPort = "6640"
	for _, item := range strings.FieldsFunc(remote, func(r rune) bool { return r == ',' || r == ' ' }) {
		switch scheme, place, _ := strings.Cut(item, ":"); scheme {
		case "cid":
		case "unix":
			if !filepath.IsAbs(place) {
				place = filepath.Join(runDir, place)
			}
			servers = append(servers, "unix:"+place)
		case "tcp", "ssl":
			if _, _, err := net.SplitHostPort(place); err != nil {
				item += ":" + usualPort
			}
			servers = append(servers, item)
		default:
			return nil, fmt.Errorf("external_ids:ovn-remote has %q: want unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT", item)
		}
	}
	if len(servers) == 0 {
		return nil, errors.New("external_ids:ovn-remote names no server")
	}
	rand.Shuffle(len(servers), func(a, b int) { servers[a], servers[b] = servers[b], servers[a] })
	return servers, nil
}

// loadTLS is called for each connection, and so follows renewed certificates.
func loadTLS(files model.TLSFiles) (*tls.Config, error) {
	if files.PrivateKey == "" || files.Certificate == "" || files.CACert == "" {
		return nil, errors.New("OVS's SSL table lacks a file: give ovn-controller's with --ovn-private-key, --ovn-certificate and --ovn-ca-cert")
	}
	own, err := tls.LoadX509KeyPair(files.Certificate, files.PrivateKey)
	if err != nil {
		return nil, fmt.Errorf("load %s and %s: %w", files.Certificate, files.PrivateKey, err)
	}
	text, err := os.ReadFile(files.CACert)
	if err != nil {
		return nil, err
	}
	authorities := x509.NewCertPool()
	if !authorities.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no certificate", files.CACert)
	}
	return &tls.Config{
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own, nil },
		// As for OVS, the authority's word is enough: its certificates seldom name their hosts.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			options := x509.VerifyOptions{Roots: authorities, Intermediates: x509.NewCertPool()}
			for _, link := range state.PeerCertificates[1:] {
				options.Intermediates.AddCert(link)
			}
			_, err := state.PeerCertificates[0].Verify(options)
			return err
		},
	}, nil
}
