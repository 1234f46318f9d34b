package main

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"

	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/client-go/rest"
)

const standIn = "core.test/v1"

var coreVersion, standInVersion = []byte(`"apiVersion":"v1"`), []byte(`"apiVersion":"` + standIn + `"`)

// newFront takes the first part of a path for the user's name, as a client sends no token without TLS.
func newFront(config *rest.Config) (http.Handler, error) {
	transport, errTransport := rest.TransportFor(config)
	server, err := url.Parse(config.Host)
	proxy := &httputil.ReverseProxy{
		Transport: transport, FlushInterval: -1, ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(server)
			r.Out.Header.Del("Accept-Encoding")
		},
		ModifyResponse: func(r *http.Response) error {
			if strings.Contains(r.Request.URL.Path, standIn) {
				r.Header.Del("Content-Length")
				r.Body, r.ContentLength = replacing(r.Body, standInVersion, coreVersion), -1
			}
			return nil
		},
	}
	parser := request.RequestInfoFactory{APIPrefixes: sets.NewString("api", "apis"), GrouplessAPIPrefixes: sets.NewString("api")}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, path, _ := strings.Cut(r.URL.Path[1:], "/")
		r.URL.Path = "/" + path
		if info, err := parser.NewRequestInfo(r); err == nil {
			resource := strings.TrimSuffix(info.Resource+"/"+info.Subresource, "/")
			fmt.Println("request", user, info.Verb, cmp.Or(info.APIGroup, "-"), resource, cmp.Or(info.Namespace, "-"), cmp.Or(info.Name, "-"))
		}
		if rest, isCore := strings.CutPrefix(r.URL.Path, "/api/v1/"); isCore {
			// The server takes namespaces/NAME for a scope, so the stand-in has another plural.
			if strings.HasPrefix(rest, "namespaces") && strings.Count(rest, "/") < 2 {
				rest = strings.TrimPrefix(rest, "name")
			}
			r.URL.Path, r.Body, r.ContentLength = "/apis/"+standIn+"/"+rest, replacing(r.Body, coreVersion, standInVersion), -1
		}
		proxy.ServeHTTP(w, r)
	}), errors.Join(errTransport, err)
}

// replacing works line by line, as a watch sends its events.
func replacing(body io.ReadCloser, old, replacement []byte) io.ReadCloser {
	reader, writer := io.Pipe()
	go func() {
		defer body.Close()
		for lines := bufio.NewReader(body); ; {
			line, err := lines.ReadBytes('\n')
			if _, errWrite := writer.Write(bytes.ReplaceAll(line, old, replacement)); err != nil || errWrite != nil {
				writer.Close()
				return
			}
		}
	}()
	return reader
}
