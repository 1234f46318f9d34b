package datapath

import (
	"errors"
	"fmt"
	"sync"

	"github.com/cilium/ebpf"
)

// ProgramName names one of the programs.
type ProgramName string

// The programs.
const (
	PortTC    ProgramName = CProgVtepdPortTc
	PortXDP   ProgramName = CProgVtepdPortXdp
	UplinkTC  ProgramName = CProgVtepdUpTc
	UplinkXDP ProgramName = CProgVtepdUpXdp
	Responder ProgramName = CProgVtepdRespond
)

// programs are loaded when they are first wanted. The verifier takes most of the time of a start, and
// most hosts have no use for XDP.
type programs struct {
	spec *ebpf.CollectionSpec
	maps map[string]*ebpf.Map

	mutex  sync.Mutex
	loaded map[ProgramName]*ebpf.Program
	// refused spares the verifier a second try.
	refused map[ProgramName]error
}

// Program may be called from any goroutine. The result lasts until Close.
func (p *programs) Program(name ProgramName) (*ebpf.Program, error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if program, err := p.loaded[name], p.refused[name]; program != nil || err != nil {
		return program, err
	}
	only := *p.spec
	only.Programs = map[string]*ebpf.ProgramSpec{string(name): p.spec.Programs[string(name)]}
	collection, err := ebpf.NewCollectionWithOptions(&only, ebpf.CollectionOptions{MapReplacements: p.maps})
	if verifier, ok := errors.AsType[*ebpf.VerifierError](err); ok {
		p.refused[name] = fmt.Errorf("this kernel's verifier refuses %s: %w", name, verifier)
		return nil, p.refused[name]
	}
	if err != nil {
		return nil, fmt.Errorf("load %s: %w", name, err)
	}
	defer collection.Close()
	p.loaded[name] = collection.DetachProgram(string(name))
	return p.loaded[name], nil
}

// TCProgramIDs tells vtepd's TC programs from those of others.
func (p *programs) TCProgramIDs() (ids []ebpf.ProgramID, err error) {
	for _, name := range []ProgramName{PortTC, UplinkTC, Responder} {
		program, err := p.Program(name)
		if err != nil {
			return nil, err
		}
		info, err := program.Info()
		if err != nil {
			return nil, err
		}
		id, _ := info.ID()
		ids = append(ids, id)
	}
	return ids, nil
}
