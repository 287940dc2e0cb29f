package disk

import "github.com/flatstore/flatstore/internal/base/device"

// Location returns where the disk's file was opened. It is zero unless the disk is a file of the operating system.
func (d *Disk) Location() device.Location {
	if file, ok := d.device.device.(*device.File); ok {
		return file.Location()
	}
	return device.Location{}
}
