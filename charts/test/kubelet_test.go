package charttest

import (
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
)

const (
	token        = "chart-test-token"
	readToken    = "chart-test-reader"
	etcdPassword = "chart-test-password"
	accessKey    = "chart-test-id"
	secretKey    = "chart-test-key"
)

// secrets are those that testdata names, by Secret and key.
var secrets = map[string]string{
	"token/bearer.txt": token, "store/id": accessKey, "store/key": secretKey, "otel/headers": "x-tenant=chart-test-tenant",
	"reader/token": readToken + "\n", "etcd-user/password": etcdPassword,
}

var reference = regexp.MustCompile(`\$\$|\$\(([^)]*)\)`)

// expand replaces $(NAME) and $$ as the kubelet does. Where the kubelet would leave an unknown name, it fails.
func expand(t *testing.T, text string, env map[string]string) string {
	t.Helper()
	return reference.ReplaceAllStringFunc(text, func(match string) string {
		if match == "$$" {
			return "$"
		}
		value, ok := env[match[2:len(match)-1]]
		if !ok {
			t.Fatalf("%s in %q is not defined before it", match, text)
		}
		return value
	})
}

// resolve returns the arguments and the environment that the kubelet would give a pod's container.
func resolve(t *testing.T, r release, name string) (args []string, env map[string]string) {
	t.Helper()
	c := r.container()
	env = map[string]string{}
	for _, v := range c.Env {
		switch from := v.ValueFrom; {
		case from == nil:
			env[v.Name] = expand(t, v.Value, env)
		case from.FieldRef != nil && from.FieldRef.FieldPath == "metadata.name":
			env[v.Name] = name
		case from.ResourceFieldRef != nil && from.ResourceFieldRef.Resource == "limits.memory":
			env[v.Name] = strconv.FormatInt(c.Resources.Limits.Memory().Value()/from.ResourceFieldRef.Divisor.Value(), 10)
		case from.SecretKeyRef != nil:
			env[v.Name] = secret(t, from.SecretKeyRef)
		default:
			t.Fatalf("cannot resolve %v", v)
		}
	}
	for _, arg := range c.Args {
		args = append(args, expand(t, arg, env))
	}
	return args, env
}

func secret(t *testing.T, ref *corev1.SecretKeySelector) string {
	t.Helper()
	value, ok := secrets[ref.Name+"/"+ref.Key]
	if !ok {
		t.Fatalf("there is no key %q in a Secret %q", ref.Key, ref.Name)
	}
	return value
}

// pod is a container of the StatefulSet, run as a process on loopback.
type pod struct {
	*process
	name, url string
	grace     time.Duration
	caFile    string // empty without TLS
}

// startPod runs the pod with this ordinal on empty volumes, and waits until its probes pass.
func startPod(t *testing.T, binary string, r release, ordinal int) *pod {
	t.Helper()
	c, address := r.container(), freeAddress(t)
	scheme := strings.ToLower(string(c.StartupProbe.HTTPGet.Scheme)) + "://"
	p := &pod{
		name: fmt.Sprintf("%s-%d", r.set.Name, ordinal), url: scheme + address,
		grace: time.Duration(*r.pod().TerminationGracePeriodSeconds) * time.Second,
	}
	args, env := resolve(t, r, p.name)

	// An address or a path is mapped only if it is the one that would work in a cluster.
	port := strconv.Itoa(int(c.Ports[0].ContainerPort))
	substitute := func(name, want, local string) {
		t.Helper()
		at := slices.Index(args, "--"+name+"="+want)
		if at < 0 {
			t.Fatalf("--%s is not %s in %q", name, want, args)
		}
		args[at] = "--" + name + "=" + local
	}
	substitute("listen", ":"+port, address)
	substitute("advertise", scheme+net.JoinHostPort(p.name+"."+r.headless.Name+"."+r.headless.Namespace+".svc", port), p.url)
	scratch := c.VolumeMounts[slices.IndexFunc(c.VolumeMounts, func(m corev1.VolumeMount) bool { return m.Name == "scratch" })]
	substitute("data-dir", scratch.MountPath, t.TempDir())
	mountSecrets(t, r, args, env)
	p.caFile = env["SINTER_TLS_CA"]

	cmd := exec.Command(binary, args...)
	cmd.Env = []string{"HOME=" + t.TempDir(), "TMPDIR=" + t.TempDir(), "AWS_EC2_METADATA_DISABLED=true"}
	for name, value := range env {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	p.process = start(t, p.name, cmd)
	for _, probe := range []*corev1.Probe{c.StartupProbe, c.LivenessProbe, c.ReadinessProbe} {
		equal(t, "probe's port", probe.HTTPGet.Port.StrVal, c.Ports[0].Name)
		equal(t, "probe's scheme", probe.HTTPGet.Scheme, c.StartupProbe.HTTPGet.Scheme)
		p.await(t, p.url+probe.HTTPGet.Path)
	}
	return p
}

// terminate sends SIGTERM. The process must end cleanly within the grace period.
func (p *pod) terminate(t *testing.T) {
	t.Helper()
	check(t, p.cmd.Process.Signal(syscall.SIGTERM))
	select {
	case <-p.exited:
		equal(t, p.name+"'s exit status", p.cmd.ProcessState.ExitCode(), 0)
	case <-time.After(p.grace):
		t.Fatalf("%s outlived its grace period of %v", p.name, p.grace)
	}
}

// status returns the status of a GET with this token, if any, or 0 if there is no answer.
func status(t *testing.T, url, bearer string) int {
	t.Helper()
	request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil))(t)
	if bearer != "" {
		request.Header.Set("Authorization", "Bearer "+bearer)
	}
	response, err := (&http.Client{Timeout: 10 * time.Second, Transport: trusting()}).Do(request)
	if err != nil {
		return 0
	}
	_ = response.Body.Close()
	return response.StatusCode
}
