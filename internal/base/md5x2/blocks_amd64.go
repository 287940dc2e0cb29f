package md5x2

// lanes is how many streams one core takes at a time.
const lanes = 2

// blocks advances two states over so many blocks each, which must be one or more.
//
//go:noescape
func blocks(states *[2]state, p, q *byte, count int)
