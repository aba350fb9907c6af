package integration

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
)

func TestBenchMeasuresAnS3StoreAndLeavesNothing(t *testing.T) {
	t.Parallel()
	r := newS3Ring(t)
	r.ok("bucket", "create", "data")
	r.put("data/mine", "not to be lost")
	bench := func(secret string, args ...string) *process {
		p := program(t, append([]string{"bench", "--s3", "http://" + r.nodes[0].http + ",http://" + r.nodes[1].http}, args...)...)
		p.Env = append(p.Env, "AWS_ACCESS_KEY_ID="+r.key.AccessKey, "AWS_SECRET_ACCESS_KEY="+secret)
		return p.start()
	}

	// A listing of so many takes two pages.
	var measured struct{ Results []struct{ Operations int } }
	must(t, json.Unmarshal([]byte(bench(r.key.SecretKey, "--count", "1001", "--size", "100", "--json").exits(0).stdout.String()), &measured))
	if len(measured.Results) != 5 || measured.Results[2].Operations != 1001 {
		t.Errorf("it measured %+v", measured)
	}
	bench(r.key.SecretKey, "--bucket", "data", "--count", "3", "--size", "0", "--load", "get").exits(0)
	if buckets := report[[]client.Bucket](r.user, "bucket", "ls"); len(buckets) != 1 || strings.Count(r.ok("ls", "data"), "\n") != 1 {
		t.Errorf("it left the buckets %+v, and the objects %s", buckets, r.ok("ls", "data"))
	}

	bench("wrong").exits(1, "SignatureDoesNotMatch")
	bench("").exits(2, "AWS_SECRET_ACCESS_KEY")
	bench(r.key.SecretKey, "--s3", "localhost:9000").exits(2, "not an endpoint")
}
