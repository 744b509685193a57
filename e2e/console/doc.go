// Package console drives the web console of the real binary in headless Chromium. It is a module of its own, so that
// the product does not depend on a browser driver.
package console
