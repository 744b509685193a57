// Package iceberg reads the tables of a real sinter with iceberg-go, from the store and through the REST catalog. It is
// a module of its own, so that iceberg-go stays out of the product.
package iceberg
