package pattern

import (
	"errors"
	"strings"
)

// Template is a tag whose "{name}" parts are filled from route parameters.
type Template struct {
	text  string
	parts []string // text and parameter names in turn, beginning and ending with text
}

// ParseTemplate checks and splits a tag template.
func ParseTemplate(text string) (Template, error) {
	if text == "" {
		return Template{}, errors.New("must not be empty")
	}
	t := Template{text: text}
	for {
		literal, rest, opened := strings.Cut(text, "{")
		name, rest, closed := strings.Cut(rest, "}")
		if strings.Contains(literal, "}") || opened && (!closed || !validName(name)) {
			return Template{}, errors.New(`braces must enclose one parameter name, as in "user:{id}"`)
		}
		t.parts = append(t.parts, literal)
		if !opened {
			return t, nil
		}
		t.parts, text = append(t.parts, name), rest
	}
}

// String returns the template as it was written.
func (t Template) String() string { return t.text }

// Fill returns the tag, or false if param lacks a name that the template uses.
func (t Template) Fill(param func(name string) (string, bool)) (string, bool) {
	tag := t.parts[0]
	for i := 1; i < len(t.parts); i += 2 {
		value, ok := param(t.parts[i])
		if !ok {
			return "", false
		}
		tag += value + t.parts[i+1]
	}
	return tag, true
}
