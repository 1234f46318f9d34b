package nlwire

import (
	"slices"

	"golang.org/x/sys/unix"
)

// GenericHeader begins the body of a generic netlink request.
func GenericHeader(command uint8) Payload {
	const version = 1
	return Payload{command, version, 0, 0}
}

// AskGeneric returns one attribute of the answer to a generic netlink request.
func (s *Socket) AskGeneric(family uint16, request Payload, attribute uint16) (value Payload, err error) {
	err = s.Request(family, unix.NLM_F_ACK, request, func(m Message) error {
		value = slices.Clone(m.Body.From(unix.GENL_HDRLEN).Attribute(attribute))
		return nil
	})
	return value, err
}

// GenericFamily fails with ENOENT if the kernel has no such family.
func (s *Socket) GenericFamily(name string) (uint16, error) {
	request := GenericHeader(unix.CTRL_CMD_GETFAMILY).WithText(unix.CTRL_ATTR_FAMILY_NAME, name)
	id, err := s.AskGeneric(unix.GENL_ID_CTRL, request, unix.CTRL_ATTR_FAMILY_ID)
	return id.U16(), err
}
