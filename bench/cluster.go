package main

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

// cluster is etcd, MinIO and a counting proxy in front of MinIO, for replicas to join.
type cluster struct {
	w           *workspace
	etcd, minio *process
	proxy       *proxy
	store       *minio.Client // goes around the proxy
	serveFlags  []string
}

func (w *workspace) startCluster(ctx context.Context, driver string) (_ *cluster, err error) {
	etcdBinary, err := cacheDir("bin", "etcd")
	if err != nil {
		return nil, err
	}
	progress("building etcd and MinIO, which takes some minutes the first time")
	if _, err := goCommand(ctx, "deploy/etcd", "build", "-o", etcdBinary, "."); err != nil {
		return nil, err
	}
	minioBinary, err := goCommand(ctx, ".", "run", "./internal/testminio/install")
	if err != nil {
		return nil, err
	}
	addresses, err := freeAddresses(3)
	if err != nil {
		return nil, err
	}
	etcdURL, peerURL, minioAddress := "http://"+addresses[0], "http://"+addresses[1], addresses[2]

	c := &cluster{w: w}
	defer func() {
		if err != nil {
			c.close()
		}
	}()
	c.etcd, err = start(newCommand(ctx, etcdBinary, "--data-dir", w.path("etcd"), "--log-level", "warn",
		"--listen-client-urls", etcdURL, "--advertise-client-urls", etcdURL,
		"--listen-peer-urls", peerURL, "--initial-advertise-peer-urls", peerURL,
		"--initial-cluster", "default="+peerURL), w.path("etcd.log"))
	if err != nil {
		return nil, err
	}
	cmd := newCommand(ctx, minioBinary, "server", w.path("minio"), "--quiet",
		"--address", minioAddress, "--certs-dir", w.path("minio-certs"))
	cmd.Env = append(cmd.Env, "MINIO_ROOT_USER="+storeUser, "MINIO_ROOT_PASSWORD="+storePassword,
		"MINIO_UPDATE=off", "MINIO_BROWSER=off", "MINIO_CALLHOME_ENABLE=off", "MINIO_CI_CD=on")
	if c.minio, err = start(cmd, w.path("minio.log")); err != nil {
		return nil, err
	}
	if err := c.etcd.await(ctx, answers(etcdURL+"/readyz")); err != nil {
		return nil, err
	}
	if err := c.minio.await(ctx, answers("http://"+minioAddress+"/minio/health/cluster")); err != nil {
		return nil, err
	}
	if c.proxy, err = startProxy(minioAddress); err != nil {
		return nil, err
	}
	c.serveFlags = []string{"--etcd", etcdURL, "--store", "s3://bench/sinter", "--s3-endpoint", c.proxy.url, "--s3-driver", driver}
	c.store, err = minio.New(minioAddress, &minio.Options{
		Creds: credentials.NewStaticV4(storeUser, storePassword, ""), Region: storeRegion,
	})
	return c, err
}

func (c *cluster) close() {
	if c.proxy != nil {
		c.proxy.close()
	}
	for _, p := range []*process{c.minio, c.etcd} {
		if p != nil {
			p.kill()
		}
	}
}

// join starts a replica in the cluster.
func (c *cluster) join(ctx context.Context, name string) (*replica, error) {
	return c.w.startReplica(ctx, name, c.serveFlags...)
}

// fetch copies the objects that `sinter files` lists into a folder, and returns the path of each by its URL.
func (c *cluster) fetch(ctx context.Context, from *replica, dir string) (map[string]string, error) {
	listing, err := c.w.run(ctx, "files", tableName, "--server", from.url)
	if err != nil {
		return nil, err
	}
	paths := map[string]string{}
	for i, object := range strings.Fields(string(listing)) {
		u, err := url.Parse(object)
		if err != nil || u.Scheme != "s3" {
			return nil, fmt.Errorf("`files` lists %q, which is not an s3:// URL", object)
		}
		if paths[object] != "" {
			return nil, fmt.Errorf("`files` lists %s twice", object)
		}
		paths[object] = filepath.Join(dir, fmt.Sprintf("%05d.parquet", i))
		err = c.store.FGetObject(ctx, u.Host, strings.TrimPrefix(u.Path, "/"), paths[object], minio.GetObjectOptions{})
		if err != nil {
			return nil, fmt.Errorf("fetching %s: %w", object, err)
		}
	}
	return paths, nil
}

// replica is a running `sinter serve`.
type replica struct {
	*process
	name, dir, url string
}

// startReplica starts a replica with an empty disk. Without flags it stands alone, on a directory store.
func (w *workspace) startReplica(ctx context.Context, name string, flags ...string) (*replica, error) {
	r := &replica{name: name, dir: w.path(name)}
	args := append([]string{"serve", "--listen", "127.0.0.1:0", "--name", name, "--data-dir", r.dir}, flags...)
	var err error
	if r.process, err = start(newCommand(ctx, w.sinter, args...), r.dir+".log"); err != nil {
		return nil, err
	}
	err = r.await(ctx, func(ctx context.Context) error {
		address, err := os.ReadFile(filepath.Join(r.dir, "address"))
		if err != nil {
			return err
		}
		r.url = strings.TrimSpace(string(address))
		return answers(r.url + "/readyz")(ctx)
	})
	if err != nil {
		r.destroy()
		return nil, err
	}
	return r, nil
}

// destroy kills the replica and wipes its disk.
func (r *replica) destroy() {
	r.kill()
	if err := os.RemoveAll(r.dir); err != nil {
		progress("wiping %s: %v", r.name, err)
	}
}
