package resize

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"golang.org/x/image/draw"
)

func TestFits(t *testing.T) {
	file := asPNG(paint(400, 200, "RGBW/WBGR"))
	for _, c := range []struct {
		fit       Fit
		box, want Size
		grid      string
	}{
		{Contain, Size{100, 100}, Size{100, 50}, "RGBW/WBGR"},
		{Contain, Size{4096, 33}, Size{66, 33}, "RGBW/WBGR"},
		{Contain, Size{800, 800}, Size{400, 200}, "RGBW/WBGR"},
		{Cover, Size{100, 100}, Size{100, 100}, "GB/BG"},
		{Cover, Size{400, 20}, Size{400, 20}, "RGBW/WBGR"},
		{Cover, Size{500, 500}, Size{500, 500}, "GB/BG"},
		{Fill, Size{40, 300}, Size{40, 300}, "RGBW/WBGR"},
	} {
		t.Run(fmt.Sprint(c.fit, c.box), func(t *testing.T) { expect(t, resized(t, file, Spec{Size: c.box, Fit: c.fit}), PNG, c.want, c.grid) })
	}
	thread := asPNG(paint(5000, 1, "R"))
	expect(t, resized(t, thread, Spec{Size: Size{10, 10}, Fit: Contain}), PNG, Size{10, 1}, "R")
	expect(t, resized(t, thread, Spec{Size: Size{1, 4096}, Fit: Cover}), PNG, Size{1, 4096}, "R")
}

func TestEveryOrientationComesOutUpright(t *testing.T) {
	stored := paint(96, 64, "RG/BW")
	plainJPEG, plainPNG := asJPEG(stored), asPNG(stored)
	containers := map[string]func(exif []byte) []byte{
		"JPEG": func(exif []byte) []byte {
			return slices.Concat(plainJPEG[:2], segment(exifSegment, "XMP"), segment(exifSegment, exifPrefix, exif), plainJPEG[2:])
		},
		"PNG": func(exif []byte) []byte { return slices.Insert(slices.Clone(plainPNG), 33, pngChunk("eXIf", exif)...) },
		"PNG, after the pixels": func(exif []byte) []byte {
			return slices.Insert(slices.Clone(plainPNG), len(plainPNG)-12, pngChunk("eXIf", exif)...)
		},
		"WebP": func(exif []byte) []byte {
			return extendedWebP(96, 64, embedded(lossyWebP)[webpHeaderBytes:], webpChunk("XMP ", []byte("odd")), webpChunk("EXIF", exif))
		},
	}
	// The first and the last are not orientations.
	for value, grid := range []string{"RG/BW", "RG/BW", "GR/WB", "WB/GR", "BW/RG", "RB/GW", "BR/WG", "WG/BR", "GW/RB", "RG/BW"} {
		want := Size{48, 32}
		if value >= 5 && value <= 8 {
			want = Size{40, 60}
		}
		for name, wrap := range containers {
			for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
				t.Run(fmt.Sprint(name, value, order), func(t *testing.T) {
					file := wrap(exif(order, value))
					result := resized(t, file, Spec{Size{48, 60}, Contain, PNG})
					expect(t, result, PNG, want, grid)
					result = resized(t, file, Spec{Size{80, 48}, Cover, JPEG})
					expect(t, result, JPEG, Size{80, 48}, grid)
					if bytes.Contains(result, []byte("Acme")) {
						t.Error("the result has the original's metadata")
					}
				})
			}
		}
	}
}

func TestFormatsAndTransparency(t *testing.T) {
	opaque, holed, canvas := paint(96, 64, "RG/BW"), paint(96, 64, "RG/B."), image.Pt(96, 64)
	deep := image.NewNRGBA64(holed.Rect)
	draw.Copy(deep, image.Point{}, holed, holed.Rect, draw.Src, nil)
	for name, c := range map[string]struct {
		file        []byte
		asked, want Format
		grid        string
	}{
		"JPEG":                 {asJPEG(opaque), "", JPEG, "RG/BW"},
		"JPEG with a trailer":  {append(asJPEG(opaque), "\xff\xc0a video"...), PNG, PNG, "RG/BW"},
		"PNG":                  {asPNG(holed), "", PNG, "RG/B."},
		"PNG on white":         {asPNG(holed), JPEG, JPEG, "RG/BW"},
		"PNG of 16 bits":       {asPNG(deep), "", PNG, "RG/B."},
		"animated GIF":         {asGIF(canvas, opaque.Rect, "BRG"), "", PNG, "B"},
		"GIF of a small frame": {asGIF(canvas, image.Rect(48, 0, 96, 32), "R"), "", PNG, ".R/.."},
		"lossy WebP":           {embedded(lossyWebP), "", JPEG, "RG/BW"},
		"lossless WebP":        {embedded(losslessWebP), "", PNG, "RG/BW"},
		"transparent WebP":     {embedded(transparentWebP), "", PNG, "RG/B."},
	} {
		t.Run(name, func(t *testing.T) {
			expect(t, resized(t, c.file, Spec{Size{72, 72}, Contain, c.asked}), c.want, Size{72, 48}, c.grid)
		})
	}
}

func TestWhatIsTransparentLendsNoColour(t *testing.T) {
	result := must(png.Decode(bytes.NewReader(resized(t, asPNG(paint(64, 8, "R.R.R.R.")), Spec{Size: Size{1, 1}, Fit: Fill}))))
	if got := result.At(0, 0); distance(got, color.NRGBA{R: 255, A: 128}) > 12 || got.(color.NRGBA).G != 0 {
		t.Errorf("red beside a transparent green became %v", got)
	}
}

func scaled(t *testing.T, picture image.Image, to image.Point) *image.RGBA {
	result := image.NewRGBA(image.Rectangle{Max: to})
	return must(result, scale(t.Context(), picture, picture.Bounds(), to, orientation(0).writerTo(result)))
}

func TestScalingAgreesWithAReference(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 60 {
		waves := image.NewRGBA(image.Rect(0, 0, 1+random.IntN(400), 1+random.IntN(400)))
		for y := range waves.Rect.Dy() {
			for x := range waves.Rect.Dx() {
				waves.SetRGBA(x, y, color.RGBA{uint8(128 + 120*math.Sin(float64(x)/25)), uint8(128 + 120*math.Cos(float64(y)/25)), uint8((x + y) / 4), 255})
			}
		}
		want := image.NewRGBA(image.Rect(0, 0, 8+random.IntN(120), 8+random.IntN(120)))
		draw.CatmullRom.Scale(want, want.Rect, waves, waves.Rect, draw.Src, nil)
		for i, got := range scaled(t, waves, want.Rect.Max).Pix {
			if max(got, want.Pix[i])-min(got, want.Pix[i]) > 6 {
				t.Fatalf("%v to %v: byte %d is %d, want %d", waves.Rect.Max, want.Rect.Max, i, got, want.Pix[i])
			}
		}
	}
}

func TestScalingToTheSameSizeChangesNothing(t *testing.T) {
	once := scaled(t, noise(37, 21), image.Pt(37, 21))
	want := image.NewRGBA(once.Rect)
	draw.Copy(want, image.Point{}, noise(37, 21), want.Rect, draw.Src, nil)
	if !bytes.Equal(once.Pix, want.Pix) {
		t.Error("the pixels differ")
	}
}

func TestFineDetailBecomesGreyAndNotAPattern(t *testing.T) {
	board := image.NewGray(image.Rect(0, 0, 601, 401))
	for i := range board.Pix {
		board.Pix[i] = uint8(i % 2 * 255)
	}
	for _, to := range []image.Point{{200, 133}, {97, 64}, {30, 20}} {
		result := scaled(t, board, to)
		for i := range to.X * to.Y {
			if got := result.At(i%to.X, i/to.X); distance(got, color.Gray{128}) > 8 {
				t.Fatalf("at %v, pixel %d is %v", to, i, got)
			}
		}
	}
}

func TestTapsAreFewAndAddUpToOne(t *testing.T) {
	sides := []int{255, 1000, 4095, maxResultSide}
	for side := range 70 {
		sides = append(sides, side+1)
	}
	for _, to := range sides {
		for _, from := range append(slices.Clone(sides), 4*to-1, 6*to-1, maxOriginalSide) {
			for _, tap := range newAxis(from, to).taps {
				var sum, magnitude int32
				for _, weight := range tap.weights {
					sum, magnitude = sum+weight, magnitude+max(weight, -weight)
				}
				// With twice the magnitude, in both passes, a sum still fits in 31 bits.
				if sum != 1<<weightBits || magnitude > 2<<weightBits || len(tap.weights) > maxTaps {
					t.Fatalf("%d to %d: %v", from, to, tap)
				}
			}
		}
	}
}
