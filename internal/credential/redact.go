package credential

import "regexp"

// userInfo allows a slash in the password, as in an AWS key that was not escaped.
var userInfo = regexp.MustCompile(`://[^\s/:@"]*:[^\s"]*@`)

// Redact takes the user and the password out of each URL in a message. No URL that Sinter takes may have them, but an
// error may quote the one that it refuses.
func Redact(message string) string { return userInfo.ReplaceAllString(message, "://***@") }
