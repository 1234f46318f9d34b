package cli

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"os"
	"strings"
	"text/tabwriter"
	"unicode"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/pkg/api"
)

type format string

const (
	formatTable format = "table"
	formatJSON  format = "json"
)

func (f *format) Set(text string) error {
	if chosen := format(text); chosen != formatTable && chosen != formatJSON {
		return fmt.Errorf("want %s or %s", formatTable, formatJSON)
	}
	*f = format(text)
	return nil
}

func (f *format) String() string { return string(*f) }

func (*format) Type() string { return "table|json" }

// write prints a value as JSON, or for people.
func write[T any](out io.Writer, f format, value T, forPeople func(*table, T)) error {
	if f == formatJSON {
		encoder := json.NewEncoder(out)
		encoder.SetIndent("", "  ")
		return encoder.Encode(value)
	}
	buffered := bufio.NewWriter(out)
	t := &table{tabwriter.NewWriter(buffered, 0, 0, 2, ' ', 0)}
	forPeople(t, value)
	if err := t.writer.Flush(); err != nil {
		return err
	}
	return buffered.Flush()
}

// table aligns columns. A row of one cell, or of none, ends the columns above it.
type table struct{ writer *tabwriter.Writer }

func (t *table) row(cells ...string) {
	for i, cell := range cells {
		if cell == "" {
			cell = "-"
		}
		cells[i] = printable(cell)
	}
	fmt.Fprintln(t.writer, strings.Join(cells, "\t"))
}

// printable disarms text: a device's name may hold anything, escape codes included.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, text)
}

func isTerminal(out io.Writer) bool {
	file, ok := out.(*os.File)
	if !ok {
		return false
	}
	_, err := unix.IoctlGetTermios(int(file.Fd()), unix.TCGETS)
	return err == nil
}

func join[T any](items []T, text func(T) string) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = text(item)
	}
	return strings.Join(texts, ", ")
}

// number leaves zero blank.
func number[T uint16 | uint32](value T) string {
	if value == 0 {
		return ""
	}
	return fmt.Sprint(value)
}

// addrText leaves no address blank.
func addrText(addr netip.Addr) string {
	if !addr.IsValid() {
		return ""
	}
	return addr.String()
}

// pathText says which path an object's traffic takes.
func pathText(d api.Decline, guards ...api.Guard) string {
	switch {
	case d.Reason != "":
		return "fallback: " + d.Text()
	case len(guards) == 0:
		return "fast"
	case guards[0].Traffic == api.AllTraffic:
		return "fallback: " + guards[0].Text()
	}
	texts := make([]string, len(guards))
	for i, guard := range guards {
		texts[i] = guard.Traffic + ": " + guard.Text()
	}
	return "fast, except " + strings.Join(texts, "; ")
}

func totalsText(t api.Totals) string {
	return fmt.Sprintf("%d on the fast path (%.1f%%), %d on the fallback", t.FastPath, 100*t.Share(), t.Fallback)
}
