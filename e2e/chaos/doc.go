// Package chaos runs a replica set on Compose under load, breaks it in one way after another, and checks what its
// clients saw with porcupine. docs/testing.md describes it. It is a module of its own to keep its tools out of the
// product's go.mod.
package chaos
