// Command vtepd-k8s builds EVPN networks from Kubernetes objects.
package main

import (
	"os"

	"github.com/vtepd/vtepd/internal/kube/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:], os.Stdin, os.Stdout, os.Stderr)) }
