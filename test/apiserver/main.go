// Command apiserver is Kubernetes' own server of custom resources, with etcd inside, for the tests of
// vtepd-k8s. It serves plain HTTP on a socket, and prints a line for each request.
//
// It has no core API, no RBAC and no garbage collector. Nodes, Namespaces and Events are custom
// resources of a stand-in group, to which their requests are passed.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"time"

	"go.etcd.io/etcd/server/v3/embed"
	servertesting "k8s.io/apiextensions-apiserver/pkg/cmd/server/testing"
	"k8s.io/apiextensions-apiserver/test/integration/fixtures"
	"k8s.io/klog/v2"
)

func main() {
	dir, listen := flag.String("dir", "", "where etcd keeps its data"), flag.String("listen", "127.0.0.1:6443", "the address to serve on")
	flag.Parse()
	log.Fatal(run(*dir, *listen))
}

func startEtcd(dir string) (endpoint string, _ error) {
	config := embed.NewConfig()
	clients, peers := []url.URL{{Scheme: "http", Host: "127.0.0.1:2379"}}, []url.URL{{Scheme: "http", Host: "127.0.0.1:2380"}}
	config.Dir, config.LogLevel, config.UnsafeNoFsync = filepath.Join(dir, "etcd"), "error", true
	config.ListenClientUrls, config.AdvertiseClientUrls, config.ListenPeerUrls, config.AdvertisePeerUrls = clients, clients, peers, peers
	config.InitialCluster = config.InitialClusterFromName(config.Name)
	server, err := embed.StartEtcd(config)
	if err != nil {
		return "", fmt.Errorf("start etcd: %w", err)
	}
	<-server.Server.ReadyNotify()
	return clients[0].String(), nil
}

// logger is what the fixture wants of a test.
type logger struct{}

func (logger) Errorf(format string, args ...any) { log.Printf(format, args...) }
func (logger) Fatalf(format string, args ...any) { log.Fatalf(format, args...) }
func (logger) Logf(string, ...any)               {}

func run(dir, listen string) error {
	klog.SetLogger(klog.Logger{})
	endpoint, err := startEtcd(dir)
	if err = errors.Join(err, os.Setenv("KUBE_INTEGRATION_ETCD_URL", endpoint), os.Setenv("TMPDIR", dir), keepCertificatesIn(dir)); err != nil {
		return err
	}
	// A fixed prefix, so that a second run finds the first one's objects.
	_, config, _, err := fixtures.StartDefaultServer(logger{}, "--etcd-prefix=/registry")
	if err != nil {
		return err
	}
	front, errFront := newFront(config)
	listener, err := net.Listen("tcp", listen)
	if err = errors.Join(errFront, err); err != nil {
		return err
	}
	fmt.Println("ready")
	return (&http.Server{Handler: front, ReadHeaderTimeout: time.Minute}).Serve(listener)
}

// keepCertificatesIn gives the fixture a place for them. It looks beside its own source, by Bazel's rules.
func keepCertificatesIn(dir string) error {
	file, _ := runtime.FuncForPC(reflect.ValueOf(servertesting.StartTestServer).Pointer()).FileLine(reflect.ValueOf(servertesting.StartTestServer).Pointer())
	return errors.Join(os.Setenv("TEST_SRCDIR", dir), os.Setenv("TEST_WORKSPACE", "source"), os.MkdirAll(filepath.Join(dir, "source", filepath.Dir(file), "testdata"), 0o755))
}
