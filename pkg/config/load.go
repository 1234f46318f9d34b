package config

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// The limits of a file.
const (
	MaxSize = 8 << 20
	// MaxValues counts each use of an alias in full.
	MaxValues = 1_000_000
	// MaxProblems are reported.
	MaxProblems = 100
)

// Problem is one thing that is wrong with a file.
type Problem struct {
	// Line is 0 for the file as a whole.
	Line int
	// Path is the key, such as switches[0].name.
	Path string
	Text string
}

// Error lists all that is wrong with a file.
type Error struct {
	File     string
	Problems []Problem
}

// Error has a line for each problem.
func (e *Error) Error() string {
	lines := make([]string, len(e.Problems))
	for i, problem := range e.Problems {
		place := e.File
		if problem.Line != 0 {
			place += ":" + strconv.Itoa(problem.Line)
		}
		if problem.Path != "" {
			place += ": " + problem.Path
		}
		lines[i] = place + ": " + problem.Text
	}
	return strings.Join(lines, "\n")
}

// Load reads and checks a file. If its content is at fault, the error is an *Error.
func Load(path string) (*Config, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, MaxSize+1))
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse is Load for a file's content.
func Parse(name string, data []byte) (*Config, error) {
	root, problem := parseYAML(data)
	if problem != nil {
		return nil, &Error{name, []Problem{*problem}}
	}
	var config Config
	d := newDecoder()
	d.decode(root, reflect.ValueOf(&config).Elem(), "")
	if d.values > MaxValues {
		return nil, &Error{name, []Problem{{Text: fmt.Sprintf("more than %d values, with the aliases expanded", MaxValues)}}}
	}
	validate(&config, &d.report)
	if len(d.problems) == 0 {
		return &config, nil
	}

	slices.SortStableFunc(d.problems, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	if d.unlisted > 0 {
		d.problems = append(d.problems, Problem{Text: fmt.Sprintf("and %d more problems", d.unlisted)})
	}
	return nil, &Error{name, d.problems}
}

// Marshal writes a file that Parse reads back.
func Marshal(config *Config) ([]byte, error) {
	var text bytes.Buffer
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	err := errors.Join(encoder.Encode(config), encoder.Close())
	return text.Bytes(), err
}

func parseYAML(data []byte) (*yaml.Node, *Problem) {
	if len(data) > MaxSize {
		return nil, &Problem{Text: fmt.Sprintf("larger than %d MiB", MaxSize>>20)}
	}
	text, problem := toUTF8(data)
	if problem != nil {
		return nil, problem
	}

	var root *yaml.Node
	for documents := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		switch err := documents.Decode(&document); {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, &Problem{Text: fmt.Sprintf("the file is empty: begin it with `version: %d`", Version)}
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxProblem(err, text)
		case isNull(document.Content[0]):
		case root != nil:
			return nil, &Problem{Line: document.Line, Text: "a second YAML document begins here, and a file has only one"}
		default:
			root = document.Content[0]
		}
	}
}

var (
	yamlError = regexp.MustCompile(`(?s)^yaml: (?:line (\d+): )?(.*)`)
	// pitfalls are what the library reports in words that name no cause.
	pitfalls = []struct {
		sign *regexp.Regexp
		text string
	}{
		{regexp.MustCompile(`(?m)^ *\t`), "indented with a tab, and YAML needs spaces"},
		{regexp.MustCompile(`(?m)^[^#\n]*\x{a0}`), "a non-breaking space, where YAML needs an ordinary one"},
		{regexp.MustCompile("(?m)^```"), "a Markdown fence, which is no part of the YAML"},
	}
)

func syntaxProblem(err error, text []byte) *Problem {
	for _, pitfall := range pitfalls {
		if found := pitfall.sign.FindIndex(text); found != nil {
			return &Problem{Line: lineAt(text, found[0]), Text: pitfall.text}
		}
	}
	problem := &Problem{Text: err.Error()}
	if parts := yamlError.FindStringSubmatch(problem.Text); parts != nil {
		problem.Line, _ = strconv.Atoi(parts[1])
		problem.Text = "not valid YAML: " + parts[2]
	}
	return problem
}

func lineAt(text []byte, offset int) int { return 1 + bytes.Count(text[:offset], []byte("\n")) }

// toUTF8 knows UTF-16 by its byte-order mark, or by the zero half of its first character.
func toUTF8(data []byte) ([]byte, *Problem) {
	var order binary.ByteOrder
	switch {
	case len(data) < 2:
	case data[0] == 0xff && data[1] == 0xfe || data[0] != 0 && data[1] == 0:
		order = binary.LittleEndian
	case data[0] == 0xfe && data[1] == 0xff || data[0] == 0 && data[1] != 0:
		order = binary.BigEndian
	}
	if order != nil {
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		data = []byte(string(utf16.Decode(units)))
	}

	data = bytes.TrimPrefix(data, []byte("\ufeff"))
	for offset := 0; offset < len(data); {
		r, size := utf8.DecodeRune(data[offset:])
		if r == 0 || r == utf8.RuneError && size == 1 {
			return nil, &Problem{Line: lineAt(data, offset), Text: "neither UTF-8 nor UTF-16 text: save the file as UTF-8"}
		}
		offset += size
	}
	return data, nil
}
