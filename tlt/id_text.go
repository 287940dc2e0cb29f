package tlt

// MarshalText returns the form that String does.
func (d DiskID) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText reads the form that String writes.
func (d *DiskID) UnmarshalText(text []byte) (err error) {
	*d, err = ParseDiskID(string(text))
	return err
}
