package main

import (
	"encoding/json"
	"fmt"
	"html"
	"io"
	"os"
	"slices"
	"strings"
)

// The chart's measures, in pixels.
const (
	chartWidth, labelWidth = 760, 290
	barPitch, barHeight    = 24, 16
	titleHeight            = 44
	pixelsPerTimes         = 130
)

// printChart draws the rates against the kernel's.
func printChart(out io.Writer, jsonPath string) error {
	var r report
	text, err := os.ReadFile(jsonPath)
	if err == nil {
		err = json.Unmarshal(text, &r)
	}
	if err != nil {
		return fmt.Errorf("read %s: %w", jsonPath, err)
	}
	rows := slices.DeleteFunc(r.Rows, func(row row) bool { return row.Peer != kernel || row.Unit == pingPong.unit })
	if len(rows) == 0 {
		return fmt.Errorf("%s has no rates against the kernel", jsonPath)
	}
	x := func(ratio float64) int { return labelWidth + int(ratio*pixelsPerTimes) }
	bottom := titleHeight + len(rows)*barPitch

	var svg strings.Builder
	draw := func(format string, args ...any) { fmt.Fprintf(&svg, format+"\n", args...) }
	draw(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13">`, chartWidth, bottom+barPitch)
	draw(`<rect width="100%%" height="100%%" fill="white"/>`)
	draw(`<text x="12" y="24" font-weight="bold">vtepd's rate over that of the Linux bridge and vxlan, on veths: median and middle half</text>`)
	for i, row := range rows {
		top := titleHeight + i*barPitch
		draw(`<text x="%d" y="%d" text-anchor="end">%s</text>`, labelWidth-8, top+barHeight-3, html.EscapeString(row.Name))
		draw(`<rect x="%d" y="%d" width="%d" height="%d" fill="#7aa6d6"/>`, x(0), top, x(row.Ratio.Median)-x(0), barHeight)
		draw(`<path d="M%d %dH%d" stroke="#1f3f66" stroke-width="2"/>`, x(row.Ratio.Low), top+barHeight/2, x(row.Ratio.High))
		draw(`<text x="%d" y="%d">%s×</text>`, x(max(row.Ratio.High, 1))+6, top+barHeight-3, rounded(row.Ratio.Median))
	}
	draw(`<path d="M%d %dV%d" stroke="#555" stroke-dasharray="3"/>`, x(1), titleHeight-6, bottom)
	draw(`<text x="%d" y="%d" text-anchor="middle" fill="#555">the kernel</text>`, x(1), bottom+14)
	draw(`</svg>`)
	_, err = io.WriteString(out, svg.String())
	return err
}
