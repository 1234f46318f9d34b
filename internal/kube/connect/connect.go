// Package connect makes the controller-runtime manager that both commands use.
package connect

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"

	"github.com/go-logr/logr"
	core "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	apimeta "k8s.io/apimachinery/pkg/api/meta"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
	"k8s.io/klog/v2"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/healthz"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	metrics "sigs.k8s.io/controller-runtime/pkg/metrics/server"

	"github.com/vtepd/vtepd/internal/kube/foreign"
	"github.com/vtepd/vtepd/internal/kube/ovn"
)

// Options are those of both commands.
type Options struct {
	// Kubeconfig is empty for $KUBECONFIG, ~/.kube/config or the pod's account.
	Kubeconfig string
	// These are "0" to serve nothing.
	HealthAddress, MetricsAddress string
	Log                           *slog.Logger
}

var definitionKind = schema.GroupVersionKind{Group: "apiextensions.k8s.io", Version: "v1", Kind: "CustomResourceDefinition"}

// The definitions of the kinds that a cluster may lack.
const (
	FRRDefinition        = "frrconfigurations.frrk8s.metallb.io"
	AttachmentDefinition = "network-attachment-definitions.k8s.cni.cncf.io"
)

// Kinds returns all that vtepd-k8s uses. It needs no discovery for them.
func Kinds() (*runtime.Scheme, apimeta.RESTMapper) {
	scheme, mapper := runtime.NewScheme(), apimeta.NewDefaultRESTMapper(nil)
	add := func(version schema.GroupVersion, resource string, scope apimeta.RESTScope, object, list runtime.Object) {
		scheme.AddKnownTypes(version, object, list)
		meta.AddToGroupVersion(scheme, version)
		kinds, _, _ := scheme.ObjectKinds(object)
		mapper.AddSpecific(kinds[0], version.WithResource(resource), version.WithResource(strings.ToLower(kinds[0].Kind)), scope)
		// A cache for one namespace asks for the list's scope.
		mapper.Add(version.WithKind(kinds[0].Kind+"List"), scope)
	}
	root, namespaced := apimeta.RESTScopeRoot, apimeta.RESTScopeNamespace
	add(core.SchemeGroupVersion, "nodes", root, &core.Node{}, &core.NodeList{})
	add(core.SchemeGroupVersion, "namespaces", root, &core.Namespace{}, &core.NamespaceList{})
	add(ovn.GroupVersion, "vteps", root, &ovn.VTEP{}, &ovn.VTEPList{})
	add(ovn.GroupVersion, "clusteruserdefinednetworks", root, &ovn.ClusterUserDefinedNetwork{}, &ovn.ClusterUserDefinedNetworkList{})
	add(ovn.GroupVersion, "routeadvertisements", root, &ovn.RouteAdvertisements{}, &ovn.RouteAdvertisementsList{})
	add(foreign.FRRGroupVersion, "frrconfigurations", namespaced, &foreign.FRRConfiguration{}, &foreign.FRRConfigurationList{})
	add(foreign.CNIGroupVersion, "network-attachment-definitions", namespaced, &foreign.NetworkAttachmentDefinition{}, &foreign.NetworkAttachmentDefinitionList{})
	mapper.Add(definitionKind, root)
	return scheme, mapper
}

// Config speaks JSON, as the custom kinds must anyway. The API server limits the rate.
func Config(kubeconfig string) (*rest.Config, error) {
	rules := clientcmd.NewDefaultClientConfigLoadingRules()
	rules.ExplicitPath = kubeconfig
	config, err := clientcmd.NewNonInteractiveDeferredLoadingClientConfig(rules, nil).ClientConfig()
	if clientcmd.IsEmptyConfig(err) {
		return nil, errors.New("there is no cluster to talk to: give --kubeconfig, or run in a pod")
	} else if err != nil {
		return nil, fmt.Errorf("read the kubeconfig: %w", err)
	}
	config.ContentType, config.QPS = runtime.ContentTypeJSON, -1
	return config, nil
}

// Manager adds the common settings to a command's own.
func (o Options) Manager(settings manager.Options) (manager.Manager, error) {
	log.SetLogger(logr.FromSlogHandler(o.Log.Handler()))
	klog.SetSlogLogger(o.Log)
	config, err := Config(o.Kubeconfig)
	if err != nil {
		return nil, err
	}
	scheme, mapper := Kinds()
	settings.Scheme, settings.HealthProbeBindAddress, settings.Metrics = scheme, o.HealthAddress, metrics.Options{BindAddress: o.MetricsAddress}
	settings.MapperProvider = func(*rest.Config, *http.Client) (apimeta.RESTMapper, error) { return mapper, nil }
	settings.Cache.DefaultTransform, settings.Cache.DefaultUnsafeDisableDeepCopy = slim, new(true)
	m, err := manager.New(config, settings)
	if err != nil {
		return nil, err
	}
	return m, m.AddHealthzCheck("running", healthz.Ping)
}

// slim keeps the cache small. Every write is a patch, so none of this is lost.
func slim(item any) (any, error) {
	if object, ok := item.(meta.Object); ok {
		object.SetManagedFields(nil)
	}
	if node, ok := item.(*core.Node); ok {
		node.Spec, node.Status = core.NodeSpec{}, core.NodeStatus{Addresses: node.Status.Addresses}
	}
	return item, nil
}

// Definition returns nil for one that the cluster lacks.
func Definition(ctx context.Context, reader client.Reader, name string) (*meta.PartialObjectMetadata, error) {
	found := new(meta.PartialObjectMetadata)
	found.SetGroupVersionKind(definitionKind)
	switch err := reader.Get(ctx, client.ObjectKey{Name: name}, found); {
	case apierrors.IsNotFound(err):
		return nil, nil
	case err != nil:
		return nil, fmt.Errorf("read the definition %s: %w", name, err)
	}
	return found, nil
}

// CheckOwner fails unless vtepd's definitions are installed, and ovn-kubernetes is not.
func CheckOwner(ctx context.Context, reader client.Reader) error {
	// The last is one that only ovn-kubernetes has. It gives that away even if vtepd's have replaced the others.
	const onlyTheirs = "userdefinednetworks"
	var missing error
	for _, resource := range []string{"vteps", "clusteruserdefinednetworks", "routeadvertisements", onlyTheirs} {
		name := resource + "." + ovn.GroupVersion.Group
		switch found, err := Definition(ctx, reader, name); {
		case err != nil:
			return err
		case found == nil && resource != onlyTheirs:
			missing = fmt.Errorf("the cluster lacks the definition %s: apply deploy/kubernetes", name)
		case found != nil && found.Labels["app.kubernetes.io/managed-by"] != "vtepd":
			return fmt.Errorf("%w, as it has installed %s: deploy only deploy/kubernetes/discovery.yaml here", ErrRival, name)
		}
	}
	return missing
}

// ErrRival says that another program acts on the same objects.
var ErrRival = errors.New("ovn-kubernetes owns this cluster's networks")
