package auth

import (
	"net/http"
	"strconv"
	"time"
)

const (
	maxSkew     = 15 * time.Minute
	maxLifetime = 7 * 24 * time.Hour // of a V4 presigned URL

	timestampLayout = "20060102T150405Z"
	dayLayout       = "20060102"
)

// requestTime returns when a request with an Authorization header was signed.
func requestTime(header http.Header) (time.Time, error) {
	values := header[dateHeader]
	if len(values) == 0 {
		values = header["Date"]
	}
	if len(values) > 0 {
		for _, layout := range []string{timestampLayout, http.TimeFormat, time.RFC1123Z, time.RFC1123, time.RFC850, time.ANSIC} {
			if signedAt, err := time.Parse(layout, values[0]); err == nil && signedAt.Unix() >= 0 {
				return signedAt.UTC(), nil
			}
		}
	}
	return time.Time{}, accessDenied.errorf("A signed request needs a valid Date or x-amz-date header.")
}

func checkSkew(signedAt, now time.Time) error {
	if now.Sub(signedAt).Abs() <= maxSkew {
		return nil
	}
	return timeTooSkewed.errorf("The request's time is more than 15 minutes from the server's.").
		with("RequestTime", signedAt.Format(timestampLayout)).
		with("ServerTime", now.UTC().Format(time.RFC3339)).
		with("MaxAllowedSkewMilliseconds", strconv.FormatInt(maxSkew.Milliseconds(), 10))
}

// checkLifetime checks a V4 presigned URL's X-Amz-Expires against the clock.
func checkLifetime(signedAt time.Time, expires string, now time.Time) error {
	seconds, err := strconv.ParseUint(expires, 10, 32)
	lifetime := time.Duration(seconds) * time.Second
	if err != nil || lifetime > maxLifetime {
		return queryMalformed.errorf("X-Amz-Expires must be a number of seconds from 0 to %d (a week).", maxLifetime/time.Second)
	}
	if signedAt.Sub(now) > maxSkew {
		return accessDenied.errorf("Request is not valid yet").
			with("X-Amz-Date", signedAt.Format(timestampLayout)).
			with("ServerTime", now.UTC().Format(time.RFC3339))
	}
	return checkExpiry(signedAt.Add(lifetime).Unix(), now)
}

func checkExpiry(expiresUnix int64, now time.Time) error {
	if now.Unix() < expiresUnix || now.Equal(time.Unix(expiresUnix, 0)) {
		return nil
	}
	// Clients match this message to tell an old URL from a forbidden one.
	return accessDenied.errorf("Request has expired").
		with("Expires", time.Unix(expiresUnix, 0).UTC().Format(time.RFC3339)).
		with("ServerTime", now.UTC().Format(time.RFC3339))
}
