package bench

import (
	"bytes"
	"cmp"
	"fmt"
	"html"
	"math"
	"slices"

	"github.com/dustin/go-humanize"
)

// Chart draws results, of so many endpoints, as SVG. Each workload has its own scale.
func Chart(results []Result, endpoints int) []byte {
	const width, labels, longest, barHeight, gap, top = 760, 170, 460, 14, 12, 44
	colours := []string{"#0b6bcb", "#9aa4b1", "#d9a441", "#5aa66f", "#b56bb5"}
	groupHeight := endpoints*barHeight + gap
	var svg bytes.Buffer
	height := top + len(results)/endpoints*groupHeight
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12" fill="#1c2530">`+"\n", width, height)
	svg.WriteString(`<title>Rates of each workload; longer is faster</title>` + "\n" + `<rect width="100%" height="100%" fill="#fff"/>` + "\n")
	for i, result := range results[:endpoints] {
		x := labels + i*(width-labels)/max(4, endpoints)
		fmt.Fprintf(&svg, `<rect x="%d" y="12" width="12" height="12" fill="%s"/><text x="%d" y="22">%s</text>`+"\n",
			x, colours[i%len(colours)], x+18, html.EscapeString(result.Endpoint))
	}
	y := top
	for group := range slices.Chunk(results, endpoints) {
		fastest := slices.MaxFunc(group, func(a, b Result) int { return cmp.Compare(a.Rate, b.Rate) })
		fmt.Fprintf(&svg, `<text x="%d" y="%d" text-anchor="end">%s</text>`+"\n", labels-10, y+endpoints*barHeight/2+3, html.EscapeString(fastest.Workload))
		for i, result := range group {
			length, label := max(1, int(longest*result.Rate/fastest.Rate)), humanize.Comma(int64(math.Round(result.Rate)))
			if i == 0 {
				label += " " + result.Unit
			}
			fmt.Fprintf(&svg, `<rect x="%d" y="%d" width="%d" height="%d" fill="%s"/><text x="%d" y="%d" font-size="11">%s</text>`+"\n",
				labels, y+i*barHeight, length, barHeight-2, colours[i%len(colours)], labels+length+6, y+i*barHeight+10, label)
		}
		y += groupHeight
	}
	svg.WriteString("</svg>\n")
	return svg.Bytes()
}
