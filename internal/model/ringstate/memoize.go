package ringstate

// memoize returns a function that calls compute once for each key. A ring has many
// buckets and few ways of placing them, so what depends on the placement alone is
// worked out once. The function is not safe for concurrent use.
func memoize[K comparable, V any](compute func(K) V) func(K) V {
	known := map[K]V{}
	return func(key K) V {
		value, ok := known[key]
		if !ok {
			value = compute(key)
			known[key] = value
		}
		return value
	}
}
