package datadir

import "golang.org/x/sys/windows"

func space(dir string) (free, total int64, err error) {
	var available, all uint64
	path, err := windows.UTF16PtrFromString(dir)
	if err == nil {
		err = windows.GetDiskFreeSpaceEx(path, &available, &all, nil)
	}
	return int64(available), int64(all), err
}
