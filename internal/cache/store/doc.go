// Package store keeps a node's objects on disk, and the hottest of them in
// memory, within hard budgets and safely across crashes.
//
// Each variant of a key has a row in the index and a record on a slab. The
// record holds its metadata, and its body too if that is small; a larger body is
// a file of its own, a blob. Data is written before the row that points to it,
// and everything is checksummed, so no write has to wait for the disk.
//
// # Format 1
//
// The folder has three kinds of file:
//
//	index            a 32-byte header, then a 32-byte row for each object; a free row is all zeros
//	s256, s272, ...  a slab: records in slots of that many bytes, 16 sizes to each doubling, up to 4 MiB
//	bSERIAL          a blob: one body above 64 KiB, as it is; the serial is in base 36
//
// Numbers are little-endian, and checksums are CRC-32C. These are the fields, with
// their sizes in bytes:
//
//	header  "cobweb store format 1", padded with spaces and ended by a newline (28), checksum (4)
//	row     the first bits of the object's ID (8), serial (8), class (1), slab (1),
//	        body length (6), slot (4), checksum (4)
//	record  checksum of the rest (4), length (4), serial (8), key, length of the HTTP
//	        header (4), HTTP header, other metadata in CBOR, payload
//
// The class is 0 for passive, 1 for placed, 2 for spare and 3 for backup. A release
// that knows only the first two drops the other rows as damaged.
//
// The key and the CBOR each follow their length as a varint. The HTTP header is a
// count of fields, and for each its name, a count of values and the values, in the
// same way. The payload is the body, or a checksum for each MiB of the blob.
//
// Storing writes the blob, then the record, then the row, and only the row makes the
// object exist. Revalidation writes a new record and leaves the blob alone. Removal
// clears the row first. A freed slot is reused by the next record of its size; when
// the room is wanted elsewhere, the slab's last record moves into the hole and the
// file is shortened. So there is no journal to replay and no compaction pass, and a
// start reads only the index and the folder's names.
package store
