package lflow

import "strings"

// token is a word, a quoted string or an operator, with its place in the text.
type token struct {
	text  string
	start int
}

func (t token) end() int { return t.start + len(t.text) }

func isWordByte(c byte) bool {
	return c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' || c >= '0' && c <= '9' || strings.IndexByte("_.:[]$@", c) >= 0
}

// scan splits a match or some actions, and leaves out the comments as OVN does.
func scan(text string) (tokens []token) {
	for at := 0; at < len(text); {
		length, counts := measure(text[at:])
		if counts {
			tokens = append(tokens, token{text[at : at+length], at})
		}
		at += length
	}
	return tokens
}

// measure finds the end of the first piece of a text, and reports whether it is a token.
func measure(text string) (length int, counts bool) {
	through := func(from int, end string) int {
		if i := strings.Index(text[from:], end); i >= 0 {
			return from + i + len(end)
		}
		return len(text)
	}
	switch pair := text[:min(2, len(text))]; {
	case text[0] <= ' ':
		return 1, false
	case pair == "/*":
		return through(2, "*/"), false
	case pair == "//":
		return through(2, "\n"), false
	case pair == "&&" || pair == "||" || pair == "==" || pair == "!=" || pair == "<=" || pair == ">=":
		return 2, true
	case text[0] == '"':
		return measureString(text), true
	}
	// A slash within a word brings a mask.
	for length < len(text) && (isWordByte(text[length]) || length > 0 && text[length] == '/' && length+1 < len(text) && isWordByte(text[length+1])) {
		length++
	}
	return max(length, 1), true
}

func measureString(text string) int {
	for at := 1; at < len(text); at++ {
		switch text[at] {
		case '\\':
			at++
		case '"':
			return at + 1
		}
	}
	return len(text)
}
