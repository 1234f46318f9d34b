package config

import (
	"fmt"
	"reflect"
	"strconv"
)

type place struct {
	line int
	path string
}

// field is the address of a value in a Config. A struct and its first field differ by their types.
type field struct {
	address uintptr
	kind    reflect.Type
}

func fieldOf(value reflect.Value) field { return field{value.Addr().Pointer(), value.Type()} }

// report gathers problems, and knows where in the file each value came from.
type report struct {
	places   map[field]place
	problems []Problem
	unlisted int
}

func (r *report) fail(at place, format string, args ...any) {
	if len(r.problems) == MaxProblems {
		r.unlisted++
		return
	}
	r.problems = append(r.problems, Problem{at.line, at.path, fmt.Sprintf(format, args...)})
}

// placeOf is zero for a value that the file does not give.
func placeOf[T any](r *report, value *T) place {
	return r.places[fieldOf(reflect.ValueOf(value).Elem())]
}

// given is true of a wrong value too, which is left at zero.
func given[T any](r *report, value *T) bool { return placeOf(r, value) != place{} }

// quote makes a user's text safe to print.
func quote(text string) string {
	const most = 60
	if len(text) > most {
		return strconv.Quote(text[:most]) + "..."
	}
	return strconv.Quote(text)
}
