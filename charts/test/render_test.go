package charttest

import (
	"bufio"
	"errors"
	"io"
	"path"
	"strings"
	"testing"

	monitoringv1 "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	"helm.sh/helm/v4/pkg/chart/common"
	"helm.sh/helm/v4/pkg/chart/common/util"
	"helm.sh/helm/v4/pkg/chart/v2/loader"
	"helm.sh/helm/v4/pkg/engine"
	"helm.sh/helm/v4/pkg/strvals"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/util/yaml"
)

const chartDir = "../sinter"

// install describes a `helm install`.
type install struct {
	chart, name, namespace, kubernetes string

	files []string // as for --values
	set   []string // as for --set
}

// least is an install with only the required values, and then these.
func least(set ...string) install {
	return install{chart: chartDir, name: "lake", namespace: "data", kubernetes: "1.34.0", files: []string{"least"}, set: set}
}

// most is an install that turns everything on, and then sets these.
func most(set ...string) install {
	i := least(set...)
	i.files = append(i.files, "most")
	return i
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		check(t, err)
		return value
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (i install) values(t *testing.T) map[string]any {
	t.Helper()
	values := map[string]any{}
	for _, file := range i.files {
		values = loader.MergeMaps(values, must(common.ReadValuesFile("testdata/"+file+".yaml"))(t))
	}
	for _, assignment := range i.set {
		check(t, strvals.ParseInto(assignment, values))
	}
	return values
}

// template checks the values against the schema and renders the files, as `helm template` does.
func (i install) template(t *testing.T) (map[string]string, error) {
	t.Helper()
	chart := must(loader.Load(i.chart))(t)
	cluster := common.DefaultCapabilities.Copy()
	cluster.KubeVersion = *must(common.ParseKubeVersion(i.kubernetes))(t)
	options := common.ReleaseOptions{Name: i.name, Namespace: i.namespace, IsInstall: true}
	values, err := util.ToRenderValues(chart, i.values(t), options, cluster)
	if err != nil {
		return nil, err
	}
	return engine.Engine{}.RenderWithContext(t.Context(), chart, values)
}

// release is what an install creates.
type release struct {
	objects          []runtime.Object
	set              *appsv1.StatefulSet
	client, headless *corev1.Service
	account          *corev1.ServiceAccount
	budget           *policyv1.PodDisruptionBudget
	monitor          *monitoringv1.ServiceMonitor
	notes            string
}

func (r release) pod() corev1.PodSpec         { return r.set.Spec.Template.Spec }
func (r release) container() corev1.Container { return r.pod().Containers[0] }

// decode refuses unknown kinds, unknown or repeated fields, and values of the wrong type.
func decode(document []byte) (runtime.Object, error) {
	scheme := runtime.NewScheme()
	kinds := runtime.NewSchemeBuilder(appsv1.AddToScheme, corev1.AddToScheme, policyv1.AddToScheme, monitoringv1.AddToScheme)
	if err := kinds.AddToScheme(scheme); err != nil {
		return nil, err
	}
	return runtime.Decode(serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer(), document)
}

func (i install) render(t *testing.T) (r release) {
	t.Helper()
	for name, text := range must(i.template(t))(t) {
		if path.Base(name) == "NOTES.txt" {
			r.notes = text
			continue
		}
		documents := yaml.NewYAMLReader(bufio.NewReader(strings.NewReader(strings.TrimSpace(text))))
		for {
			document, err := documents.Read()
			if errors.Is(err, io.EOF) {
				break
			}
			check(t, err)
			object, err := decode(document)
			if err != nil {
				t.Fatalf("%s: %v\n%s", name, err, document)
			}
			r.add(object)
		}
	}
	if r.set == nil || r.client == nil || r.headless == nil {
		t.Fatal("the StatefulSet or a Service is missing")
	}
	return r
}

func (r *release) add(object runtime.Object) {
	r.objects = append(r.objects, object)
	switch o := object.(type) {
	case *appsv1.StatefulSet:
		r.set = o
	case *corev1.ServiceAccount:
		r.account = o
	case *policyv1.PodDisruptionBudget:
		r.budget = o
	case *monitoringv1.ServiceMonitor:
		r.monitor = o
	case *corev1.Service:
		if o.Spec.ClusterIP == corev1.ClusterIPNone {
			r.headless = o
		} else {
			r.client = o
		}
	}
}

func TestDecodingIsStrict(t *testing.T) {
	const service = "apiVersion: v1\nkind: Service\nspec:\n  type: ClusterIP\n"
	must(decode([]byte(service)))(t)
	for _, fault := range []string{"  clusterIp: None\n", "  type: NodePort\n", "  selector: {a: 1}\n"} {
		if _, err := decode([]byte(service + fault)); err == nil {
			t.Errorf("%q was accepted", fault)
		}
	}
}
