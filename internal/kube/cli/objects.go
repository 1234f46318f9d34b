package cli

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/validation"
	stream "k8s.io/apimachinery/pkg/util/yaml"
	"sigs.k8s.io/yaml"

	"github.com/vtepd/vtepd/internal/kube/cluster"
)

const maxInput = 64 << 20

// head is what every document has. A List has items.
type head struct {
	meta.PartialObjectMetadata
	Items []json.RawMessage `json:"items"`
}

// readObjects passes over the kinds that it has no use for.
func readObjects(input io.Reader) (*cluster.Objects, error) {
	text, err := io.ReadAll(io.LimitReader(input, maxInput+1))
	if err == nil && len(text) > maxInput {
		err = fmt.Errorf("larger than %d MiB", maxInput>>20)
	}
	r := &objectReader{seen: map[string]bool{}}
	documents := stream.NewYAMLReader(bufio.NewReader(bytes.NewReader(text)))
	for number := 1; err == nil; number++ {
		var document []byte
		if document, err = documents.Read(); errors.Is(err, io.EOF) {
			return &r.Objects, nil
		} else if err == nil {
			err = r.add(document)
		}
		if err != nil {
			err = fmt.Errorf("document %d: %w", number, err)
		}
	}
	return nil, err
}

type objectReader struct {
	cluster.Objects
	seen map[string]bool
}

func decodeInto[T any](list *[]T, document []byte, decode func([]byte, any, ...yaml.JSONOpt) error) error {
	*list = append(*list, *new(T))
	return decode(document, &(*list)[len(*list)-1])
}

func (r *objectReader) add(document []byte) (err error) {
	var h head
	if err := yaml.Unmarshal(document, &h); err != nil {
		return err
	}
	switch h.Kind {
	case "List":
		for _, item := range h.Items {
			err = errors.Join(err, r.add(item))
		}
		return err
	case "Node":
		err = decodeInto(&r.Nodes, document, yaml.Unmarshal)
	case "Namespace":
		err = decodeInto(&r.Namespaces, document, yaml.Unmarshal)
	case "FRRConfiguration":
		err = decodeInto(&r.FRR, document, yaml.Unmarshal)
	case "VTEP":
		err = decodeInto(&r.VTEPs, document, yaml.UnmarshalStrict)
	case "ClusterUserDefinedNetwork":
		err = decodeInto(&r.Networks, document, yaml.UnmarshalStrict)
	case "RouteAdvertisements":
		err = decodeInto(&r.Advertisements, document, yaml.UnmarshalStrict)
	default:
		return nil
	}
	key := h.Kind + "/" + h.Namespace + "/" + h.Name
	if len(validation.IsDNS1123Subdomain(h.Name)) > 0 || r.seen[key] {
		err = errors.New("its name is not valid, or not its alone")
	}
	if r.seen[key] = true; err != nil {
		return fmt.Errorf("%s %.63q: %w", h.Kind, h.Name, err)
	}
	return nil
}
