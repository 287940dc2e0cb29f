package resize

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"image"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
)

func thumbnail() Spec { return Spec{Size: Size{32, 32}, Fit: Cover} }

func TestBombsAreRefusedBeforeTheyAreDecoded(t *testing.T) {
	hugeFrame := asGIF(image.Pt(300, 300), image.Rect(0, 0, 300, 300), "R")
	hugeFrame = bytes.Replace(hugeFrame, []byte(",\x00\x00\x00\x00\x2c\x01\x2c\x01"), []byte(",\x00\x00\x00\x00\xff\xff\xff\xff"), 1)
	for name, c := range map[string]struct {
		file []byte
		want error
		says string
	}{
		"JPEG":              {greyJPEG(baselineFrame, 65535, 65535, "Y", 0), ErrTooLarge, "65535x65535 pixels"},
		"PNG":               {blackPNG(1<<32-1, 8, 6, 0, 1), ErrTooLarge, "4294967295x4294967295 pixels"},
		"GIF":               {asGIF(image.Pt(20000, 20000), image.Rect(0, 0, 1, 1), "R"), ErrTooLarge, "20000x20000 pixels"},
		"WebP":              {extendedWebP(16000, 16000, blackWebPFrame(16000)), ErrTooLarge, "16000x16000 pixels"},
		"deep PNG":          {blackPNG(5000, 16, 6, 0, 1), ErrTooLarge, "MiB of memory"},
		"progressive JPEG":  {greyJPEG(progressiveFrame, 6000, 6000, "Y", 1), ErrTooLarge, "MiB of memory"},
		"progressive scans": {greyJPEG(progressiveFrame, 1000, 1000, "Y", 2000), ErrTooLarge, "more than 32 scans"},
		"sequential scans":  {greyJPEG(baselineFrame, 2000, 2000, "Y", 5), ErrTooLarge, "more than 4 scans"},
		"GIF frame":         {hugeFrame, ErrNotImage, "frame bounds"},
		"WebP frame":        {extendedWebP(8, 8, blackWebPFrame(10000)), ErrNotImage, "size of its canvas"},
		"empty":             {nil, ErrNotImage, "not a JPEG, PNG, GIF or WebP"},
		"SVG":               {[]byte("<svg></svg>"), ErrNotImage, "not a JPEG, PNG, GIF or WebP"},
		"no pixels":         {blackPNG(0, 8, 6, 0, 0), ErrNotImage, "no pixels"},
		"lossless JPEG":     {greyJPEG(0xc3, 8, 8, "Y", 1), ErrNotImage, "no baseline or progressive"},
		"animated WebP":     {extendedWebP(8, 8, webpChunk("ANIM", make([]byte, 6))), ErrNotImage, "animated"},
	} {
		var err error
		allocated := allocatedBy(func() { _, err = New(Config{}).Resize(t.Context(), originalOf(c.file), thumbnail(), time.Time{}) })
		if !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.says) || allocated > 1<<20 {
			t.Errorf("%s: got %v after allocating %d bytes, want %q", name, err, allocated, c.says)
		}
	}
	unopened := Original{Bytes: maxOriginalBytes + 1}
	if _, err := New(Config{}).Resize(t.Context(), unopened, thumbnail(), time.Time{}); !errors.Is(err, ErrTooLarge) {
		t.Errorf("a long file: %v", err)
	}
}

func TestTheEstimateCoversWhatIsAllocated(t *testing.T) {
	const side, interlacedRows = 2000, 2000 * 15 / 8
	small, large := thumbnail(), Size{1000, 1000}
	for name, c := range map[string]struct {
		file []byte
		spec Spec
	}{
		"JPEG":             {asJPEG(image.NewYCbCr(image.Rect(0, 0, side, side), image.YCbCrSubsampleRatio420)), small},
		"progressive JPEG": {greyJPEG(progressiveFrame, side, side, "123", 2), small},
		"RGB JPEG":         {greyJPEG(baselineFrame, side, side, "RGB", 1), small},
		"CMYK JPEG":        {greyJPEG(extendedFrame, side, side, "CMYK", 1), small},
		"grey PNG":         {blackPNG(side, 8, pngGrey, 0, side*(side+1)), small},
		"keyed grey PNG":   {blackPNG(side, 8, pngGrey, 0, side*(side+1), pngChunk("tRNS", uint16(1))), small},
		"interlaced PNG":   {blackPNG(side, 16, 2, 1, 6*side*side+interlacedRows), small},
		"GIF":              {asGIF(image.Pt(side, side), image.Rect(0, 0, side, side), "RG"), small},
		"lossless WebP":    {extendedWebP(side, side, blackWebPFrame(side)), small},
		"noise as PNG":     {asPNG(noise(1000, 1000)), Spec{large, Fill, PNG}},
		"noise as JPEG":    {asPNG(noise(1000, 1000)), Spec{large, Fill, JPEG}},
		"tall to wide":     {asPNG(noise(2, maxOriginalSide)), Spec{Size{maxResultSide, 1}, Fill, PNG}},
	} {
		found := must(read(t.Context(), originalOf(c.file), inspect))
		estimate := found.decodeBytes + newPlan(found, c.spec).memoryBytes()
		if allocated := allocatedBy(func() { resized(t, c.file, c.spec) }); allocated > estimate || allocated < estimate/3 {
			t.Errorf("%s: allocated %d bytes, and the estimate is %d", name, allocated, estimate)
		}
	}
}

func TestAPhonesLargestPhotoFitsTheDefault(t *testing.T) {
	found := must(read(t.Context(), originalOf(greyJPEG(baselineFrame, 8160, 6144, "123", 1)), inspect))
	if needed := found.decodeBytes + newPlan(found, Spec{Size: Size{1600, 1200}, Fit: Contain}).memoryBytes(); needed > DefaultMemoryBytes {
		t.Errorf("50 megapixels with full chroma need %d bytes", needed)
	}
}

func samples() [][]byte {
	picture := paint(24, 16, "RG/B.")
	return [][]byte{
		slices.Insert(asJPEG(picture), 2, segment(exifSegment, exifPrefix, exif(binary.BigEndian, 6))...),
		greyJPEG(progressiveFrame, 24, 16, "CMYK", 2),
		slices.Insert(asPNG(picture), 33, pngChunk("eXIf", exif(binary.LittleEndian, 7))...),
		asGIF(picture.Rect.Max, picture.Rect, "R"),
		embedded(lossyWebP), embedded(losslessWebP), embedded(transparentWebP),
	}
}

func TestAFileThatIsCutShortIsNotAnImageButAFailedReadSaysNothing(t *testing.T) {
	r, failure := New(Config{}), errors.New("the disk failed")
	for i, file := range samples() {
		for length := range len(file) - 4 { // A GIF's first frame ends before the file does.
			if _, err := r.Resize(t.Context(), originalOf(file[:length]), thumbnail(), time.Time{}); !errors.Is(err, ErrNotImage) {
				t.Fatalf("sample %d cut to %d bytes: %v", i, length, err)
			}
		}
		for goodReadings := range 2 {
			failing := Original{Open: func() (io.ReadCloser, error) {
				goodReadings--
				if goodReadings >= 0 {
					return originalOf(file).Open()
				}
				return io.NopCloser(io.MultiReader(bytes.NewReader(file[:10]), iotest.ErrReader(failure))), nil
			}}
			if _, err := r.Resize(t.Context(), failing, thumbnail(), time.Time{}); !errors.Is(err, failure) || errors.Is(err, ErrNotImage) {
				t.Errorf("sample %d: %v", i, err)
			}
		}
	}
	if !r.memory.TryAcquire(DefaultMemoryBytes) {
		t.Error("the failures kept some memory")
	}
}

// occupy starts to resize a file, which stalls in its decoding until finish is called.
func occupy(ctx context.Context, r *Resizer, file []byte) (finish func() error) {
	gate, done, readings := make(chan struct{}), make(chan error), 0
	go func() {
		result, err := r.Resize(ctx, Original{Open: func() (io.ReadCloser, error) {
			readings++
			if readings == 2 {
				<-gate
			}
			return originalOf(file).Open()
		}}, thumbnail(), time.Time{})
		r.Release(result)
		done <- err
	}()
	synctest.Wait()
	return func() error { close(gate); return <-done }
}

func TestWorkPastTheLimitsWaitsAndThenGivesUp(t *testing.T) {
	file := greyJPEG(baselineFrame, 2000, 2000, "Y", 1)
	for name, config := range map[string]Config{"workers": {Workers: 1}, "memory": {Workers: 4, MemoryBytes: MinMemoryBytes}} {
		synctest.Test(t, func(t *testing.T) {
			r := New(config)
			ctx, cancel := context.WithCancel(t.Context())
			finish, startBy := occupy(ctx, r, file), time.Now().Add(time.Second)
			if _, err := r.Resize(t.Context(), originalOf(file), thumbnail(), startBy); !errors.Is(err, ErrBusy) || !time.Now().Equal(startBy) {
				t.Errorf("%s: got %v, %v early", name, err, time.Until(startBy))
			}
			time.AfterFunc(time.Second, func() {
				cancel()
				if !errors.Is(finish(), context.Canceled) {
					t.Errorf("%s: decoding went on for a caller that had gone", name)
				}
			})
			if _, err := r.Resize(t.Context(), originalOf(file), thumbnail(), time.Now().Add(time.Minute)); err != nil {
				t.Errorf("%s: after waiting: %v", name, err)
			}
		})
	}
}

func TestResultsCountUntilTheyAreReleased(t *testing.T) {
	r, original := New(Config{MemoryBytes: MinMemoryBytes}), originalOf(asPNG(noise(500, 500)))
	spec := Spec{Size: Size{500, 500}, Fit: Fill}
	var held [][]byte
	for heldBytes := 0; ; {
		result, err := r.Resize(t.Context(), original, spec, time.Time{})
		if errors.Is(err, ErrBusy) {
			break
		}
		held, heldBytes = append(held, result), heldBytes+len(result)
		if err != nil || heldBytes > MinMemoryBytes {
			t.Fatalf("with %d bytes held: %v", heldBytes, err)
		}
	}
	for _, result := range held {
		r.Release(result)
	}
	if len(held) == 0 || !r.memory.TryAcquire(MinMemoryBytes) {
		t.Errorf("%d results were released, and the memory is not all free", len(held))
	}
}

// FuzzResize also holds the inspection to what the decoders find, since the estimate rests on it.
func FuzzResize(f *testing.F) {
	for _, file := range samples() {
		f.Add(file)
	}
	r := New(Config{MemoryBytes: 64 << 20})
	f.Fuzz(func(t *testing.T, file []byte) {
		if found, err := read(t.Context(), originalOf(file), inspect); err == nil {
			if config, _, err := image.DecodeConfig(bytes.NewReader(file)); err == nil && found.size != image.Pt(config.Width, config.Height) {
				t.Fatalf("found %v, and the decoder %dx%d", found.size, config.Width, config.Height)
			}
		}
		result, err := r.Resize(t.Context(), originalOf(file), thumbnail(), time.Time{})
		if errors.Is(err, ErrNotImage) || errors.Is(err, ErrTooLarge) {
			return
		}
		defer r.Release(result)
		if config, _, decodeErr := image.DecodeConfig(bytes.NewReader(result)); decodeErr != nil || config.Width != 32 || config.Height != 32 {
			t.Fatalf("got %dx%d: %v, %v", config.Width, config.Height, err, decodeErr)
		}
	})
}

func FuzzEXIF(f *testing.F) {
	f.Add(exif(binary.BigEndian, 8))
	f.Add(append([]byte(exifPrefix), exif(binary.LittleEndian, 3)...))
	f.Fuzz(func(t *testing.T, exif []byte) {
		if found := exifOrientation(exif); found > 8 {
			t.Fatalf("found the orientation %d", found)
		}
	})
}

func FuzzParseSize(f *testing.F) {
	for _, text := range []string{"1x4096", "0x1", "4097x1", "-1x1", "1x1x1", "x"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		size, err := ParseSize(text)
		if err != nil {
			return
		}
		stored := must(ParseConfiguration(must(Configuration{Sizes: []Size{size}}.Encode())))
		if !slices.Equal(stored.Sizes, []Size{must(ParseSize(size.String()))}) || min(size.Width, size.Height) < 1 || max(size.Width, size.Height) > 4096 {
			t.Fatalf("%q is %v, and is stored as %v", text, size, stored.Sizes)
		}
	})
}
