package overlay

// CheckAdvertise reports a Config.Advertise that Start would refuse.
func CheckAdvertise(advertise string) error {
	const anyPort = 1
	_, err := advertisedAddresses(advertise, anyPort)
	return err
}
