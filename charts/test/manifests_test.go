package charttest

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	metavalidation "k8s.io/apimachinery/pkg/apis/meta/v1/validation"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/validation"
)

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

// flag returns the value of --name=value, or "".
func flag(args []string, name string) string {
	for _, arg := range args {
		if value, ok := strings.CutPrefix(arg, "--"+name+"="); ok {
			return value
		}
	}
	return ""
}

func selects(t *testing.T, selector *metav1.LabelSelector, set map[string]string) bool {
	t.Helper()
	s := must(metav1.LabelSelectorAsSelector(selector))(t)
	return !s.Empty() && s.Matches(labels.Set(set))
}

func eachInstall(t *testing.T, test func(*testing.T, install, release)) {
	odd, long := most(), most()
	odd.name, odd.namespace = "true", "123"
	long.name = "a.b" + strings.Repeat("c", 50) // the longest that Helm takes
	for name, i := range map[string]install{"least": least(), "most": most(), "secured": secured(), "names that are not strings in YAML": odd, "long name": long} {
		t.Run(name, func(t *testing.T) { test(t, i, i.render(t)) })
	}
}

func TestObjectsReferToEachOther(t *testing.T) {
	eachInstall(t, func(t *testing.T, i install, r release) {
		for _, object := range r.objects {
			o := must(meta.Accessor(object))(t)
			equal(t, "namespace", o.GetNamespace(), i.namespace)
			equal(t, "faults in the name "+o.GetName(), len(validation.IsDNS1035Label(o.GetName())), 0)
			check(t, metavalidation.ValidateLabels(o.GetLabels(), nil).ToAggregate())
		}
		other := i
		other.name = "other"
		pod, stranger := r.set.Spec.Template.Labels, other.render(t).set.Spec.Template.Labels
		for name, selector := range map[string]*metav1.LabelSelector{
			"StatefulSet": r.set.Spec.Selector, "budget": r.budget.Spec.Selector,
			"Service": {MatchLabels: r.client.Spec.Selector}, "headless Service": {MatchLabels: r.headless.Spec.Selector},
		} {
			equal(t, name+" selects its pods", selects(t, selector, pod), true)
			equal(t, name+" selects another release's", selects(t, selector, stranger), false)
		}
		equal(t, "governing Service", r.set.Spec.ServiceName, r.headless.Name)
		equal(t, "peers reach pods that are not ready", r.headless.Spec.PublishNotReadyAddresses, true)
		equal(t, "account", r.pod().ServiceAccountName, r.account.Name)
		for _, service := range []*corev1.Service{r.client, r.headless} {
			equal(t, "target port", service.Spec.Ports[0].TargetPort.StrVal, r.container().Ports[0].Name)
		}

		var volumes, mounts []string
		for _, volume := range r.pod().Volumes {
			volumes = append(volumes, volume.Name)
		}
		for _, claim := range r.set.Spec.VolumeClaimTemplates {
			volumes = append(volumes, claim.Name)
		}
		for _, mount := range r.container().VolumeMounts {
			mounts = append(mounts, mount.Name)
		}
		slices.Sort(volumes)
		slices.Sort(mounts)
		equal(t, "mounts", mounts, volumes)
	})
}

func TestPodsHaveNoPrivileges(t *testing.T) {
	eachInstall(t, func(t *testing.T, _ install, r release) {
		pod, container := r.pod().SecurityContext, r.container().SecurityContext
		equal(t, "runAsNonRoot", pod.RunAsNonRoot, new(true))
		equal(t, "the volumes' group", pod.FSGroup, pod.RunAsGroup)
		equal(t, "seccomp", pod.SeccompProfile.Type, corev1.SeccompProfileTypeRuntimeDefault)
		equal(t, "readOnlyRootFilesystem", container.ReadOnlyRootFilesystem, new(true))
		equal(t, "allowPrivilegeEscalation", container.AllowPrivilegeEscalation, new(false))
		equal(t, "capabilities", container.Capabilities, &corev1.Capabilities{Drop: []corev1.Capability{"ALL"}})
		equal(t, "automountServiceAccountToken", r.pod().AutomountServiceAccountToken, new(false))
		equal(t, "enableServiceLinks", r.pod().EnableServiceLinks, new(false))
	})
}

func TestShutdownFitsTheGracePeriod(t *testing.T) {
	const afterDrain = 20 * time.Second // for requests and traces
	eachInstall(t, func(t *testing.T, _ install, r release) {
		drain := must(time.ParseDuration(flag(r.container().Args, "drain-timeout")))(t)
		delay := time.Duration(r.container().Lifecycle.PreStop.Sleep.Seconds) * time.Second
		grace := time.Duration(*r.pod().TerminationGracePeriodSeconds) * time.Second
		if drain == 0 || delay+drain+afterDrain >= grace {
			t.Errorf("a delay of %v and a drain of %v in a grace period of %v", delay, drain, grace)
		}
	})
	old := least()
	old.kubernetes = "v1.29.9-eks-1"
	equal(t, "lifecycle on a Kubernetes that cannot sleep", old.render(t).container().Lifecycle, nil)
}

func TestScratch(t *testing.T) {
	r := least("scratch.size=100Mi", "scratch.partsPercent=25").render(t)
	equal(t, "claims", len(r.set.Spec.VolumeClaimTemplates), 0)
	equal(t, "emptyDir", r.pod().Volumes[1].EmptyDir.SizeLimit.Value(), 100<<20)
	equal(t, "--disk-limit", flag(r.container().Args, "disk-limit"), "26214400")

	r = most().render(t)
	claim := r.set.Spec.VolumeClaimTemplates[0].Spec
	equal(t, "claim", claim.Resources.Requests.Storage().Value(), 2<<40)
	equal(t, "class", claim.StorageClassName, new("fast"))
	equal(t, "--disk-limit", flag(r.container().Args, "disk-limit"), "1099511627750")
}

func TestServiceMonitor(t *testing.T) {
	r := most().render(t)
	equal(t, "selects the headless Service", selects(t, &r.monitor.Spec.Selector, r.headless.Labels), true)
	equal(t, "selects the client Service", selects(t, &r.monitor.Spec.Selector, r.client.Labels), false)
	equal(t, "label", r.monitor.Labels["release"], "prometheus")
	endpoint := r.monitor.Spec.Endpoints[0]
	equal(t, "port", endpoint.Port, r.headless.Spec.Ports[0].Name)
	token := slices.IndexFunc(r.container().Env, func(v corev1.EnvVar) bool { return v.Name == "SINTER_TOKEN" })
	equal(t, "credentials", endpoint.Authorization.Credentials, r.container().Env[token].ValueFrom.SecretKeyRef)

	r = most("auth.existingSecret=", "auth.allowAnonymous=true").render(t)
	equal(t, "authorization with no token", r.monitor.Spec.Endpoints[0].Authorization, nil)
	equal(t, "--allow-anonymous", slices.Contains(r.container().Args, "--allow-anonymous"), true)
	equal(t, "the notes warn", strings.Contains(r.notes, "There is no token"), true)
}

func TestWorkloadIdentity(t *testing.T) {
	r := most("store.existingSecret=").render(t)
	equal(t, "role", r.account.Annotations["eks.amazonaws.com/role-arn"], "arn:aws:iam::000000000000:role/sinter")
	for _, v := range r.container().Env {
		if strings.Contains(v.Name, "ACCESS_KEY") {
			t.Errorf("%s would hide the role", v.Name)
		}
	}
}

func TestOptionalObjects(t *testing.T) {
	r := least("serviceAccount.create=false", "serviceAccount.name=mine", "disruptionBudget.enabled=false").render(t)
	equal(t, "objects", len(r.objects), 3)
	equal(t, "account", r.pod().ServiceAccountName, "mine")
}

func TestValuesReachThePod(t *testing.T) {
	r := most().render(t)
	equal(t, "replicas", *r.set.Spec.Replicas, 5)
	equal(t, "image", r.container().Image, "registry.invalid/sinter:1.20")
	equal(t, "pull secrets", r.pod().ImagePullSecrets, []corev1.LocalObjectReference{{Name: "pull"}})
	equal(t, "priority", r.pod().PriorityClassName, "high")
	equal(t, "node selector", r.pod().NodeSelector, map[string]string{"disk": "nvme"})
	equal(t, "tolerations", len(r.pod().Tolerations), 1)
	equal(t, "affinity", r.pod().Affinity != nil, true)
	equal(t, "spread", r.pod().TopologySpreadConstraints[0].TopologyKey, "topology.kubernetes.io/zone")
	equal(t, "label", r.set.Spec.Template.Labels["team"], "logs")
	equal(t, "annotations", r.set.Spec.Template.Annotations, map[string]string{"revision": "2"})

	digest := "sha256:" + strings.Repeat("a", 64)
	equal(t, "image", most("image.digest="+digest).render(t).container().Image, "registry.invalid/sinter@"+digest)
}

func TestArgumentsHoldNoSecret(t *testing.T) {
	r := most("store.url=s3://lake/$(SINTER_TOKEN)", "extraArgs={--etcd-prefix=/$(AWS_SECRET_ACCESS_KEY)$$}").render(t)
	args, env := resolve(t, r, "lake-sinter-0")
	equal(t, "token", env["SINTER_TOKEN"], token)
	equal(t, "--store", flag(args, "store"), "s3://lake/$(SINTER_TOKEN)")
	equal(t, "extra argument", args[len(args)-1], "--etcd-prefix=/$(AWS_SECRET_ACCESS_KEY)$$")
	equal(t, "--memory-limit", flag(args, "memory-limit"), "1610612736")
	for name, secret := range secrets {
		if line := strings.Join(args, " ") + env["OTEL_RESOURCE_ATTRIBUTES"]; strings.Contains(line, secret) {
			t.Errorf("%s is in %s", name, line)
		}
	}
}
