// Package charttest tests charts/sinter without a cluster. It is a module of its own, so that Helm and Kubernetes stay
// out of the product's go.mod.
package charttest
