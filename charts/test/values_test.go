package charttest

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"helm.sh/helm/v4/pkg/chart/v2/lint"
	"helm.sh/helm/v4/pkg/chart/v2/lint/support"
	chartutil "helm.sh/helm/v4/pkg/chart/v2/util"
)

// lintStrictly applies the rules of `helm lint --strict`.
func lintStrictly(t *testing.T, dir string) {
	t.Helper()
	for _, i := range []install{{}, least(), most(), secured()} {
		for _, message := range lint.RunAll(dir, i.values(t), "data").Messages {
			if message.Severity > support.InfoSev {
				t.Errorf("with the values %v: %v", i.files, message)
			}
		}
	}
}

func TestLint(t *testing.T) { lintStrictly(t, chartDir) }

func TestPackagedChart(t *testing.T) {
	dir := t.TempDir()
	if output, err := exec.Command("../../deploy/release/package-chart", "1.2.0-rc.1", dir).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	i := least()
	i.chart = filepath.Join(dir, "sinter-1.2.0-rc.1.tgz")
	r := i.render(t)
	equal(t, "image", r.container().Image, "registry.invalid/sinter:1.2.0-rc.1")
	equal(t, "chart label", r.set.Labels["helm.sh/chart"], "sinter-1.2.0-rc.1")
	check(t, chartutil.ExpandFile(dir, i.chart))
	lintStrictly(t, filepath.Join(dir, "sinter"))
}

func TestDefaultsAloneNameAllThatIsMissing(t *testing.T) {
	i := least()
	i.files = nil
	_, err := i.template(t)
	for _, value := range []string{"image.repository", "etcd.endpoints", "store.url", "auth.existingSecret"} {
		if err == nil || !strings.Contains(err.Error(), "set "+value) {
			t.Errorf("%s is not asked for: %v", value, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	for set, cause := range map[string]string{
		"image.repository=":                             "set image.repository",
		"image.repository=sinter:1.2.0":                 "/image/repository",
		"image.digest=abc":                              "/image/digest",
		"etcd.endpoints=null":                           "endpoints",
		"etcd.endpoints={etcd:2379}":                    "/etcd/endpoints/0",
		"etcd.endpoints={http://root:secret@etcd:2379}": "/etcd/endpoints/0",
		"store.url=":                                    "set store.url",
		"store.url=file:///data/store":                  "/store/url",
		"store.url=s3://id:secret@lake/tables":          "/store/url",
		"store.endpoint=http://id:secret@minio:9000":    "/store/endpoint",
		"store.bucket=lake":                             "bucket",
		"auth.existingSecret=":                          "set auth.existingSecret",
		"auth.allowAnonymous=true":                      "unset auth.allowAnonymous",
		"auth.token=secret":                             "token",
		"extraArgs={--token=secret}":                    "take --token out of extraArgs and set auth.existingSecret",
		"extraArgs={--token,secret}":                    "take --token out of extraArgs",
		"extraArgs={--drain-timeout=1h}":                "set shutdown.drainSeconds",
		"extraArgs={--listen=:80}":                      "take --listen out of extraArgs",
		"auth.readOnly.existingSecret=token":            "the two tokens must differ",
		"auth.existingSecret=,auth.allowAnonymous=true,auth.readOnly.existingSecret=a": "auth.readOnly needs auth.existingSecret",
		"extraArgs={--etcd-password=secret}":                                           "set etcd.existingSecret",
		"etcd.user=sinter":                                                             "etcd.existingSecret together",
		"etcd.user=sinter:secret":                                                      "/etcd/user",
		"etcd.tls.existingSecret=etcd":                                                 "etcd.tls needs https://",
		"tls.caKey=../token":                                                           "/tls/caKey",
		"resources.limits.memory=null":                                                 "/resources",
		"scratch.size=20GB":                                                            "/scratch/size",
		"scratch.partsPercent=100":                                                     "/scratch/partsPercent",
		"shutdown.drainSeconds=2m":                                                     "/shutdown/drainSeconds",
		"otel.sampleRatio=1.5":                                                         "/otel/sampleRatio",
		"replicas=-1":                                                                  "/replicas",
		"replicaCount=3":                                                               "replicaCount",
		"serviceAccount.create=false,serviceAccount.annotations.role=writer": "needs serviceAccount.create",
	} {
		if _, err := least(set).template(t); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("--set %s: got %v, want an error with %q", set, err, cause)
		}
	}
}
