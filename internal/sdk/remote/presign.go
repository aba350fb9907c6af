package remote

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/smithy-go/encoding/httpbinding"
)

// MaxLinkLife is the longest that S3 lets a presigned URL last.
const MaxLinkLife = 7 * 24 * time.Hour

// Presign returns a URL with which anyone can make one kind of request on an object, for a while from now.
func (r Remote) Presign(ctx context.Context, method, bucket, name string, now time.Time, life time.Duration) (string, error) {
	path := httpbinding.EscapePath("/"+bucket+"/"+name, false)
	request, err := http.NewRequestWithContext(ctx, method, fmt.Sprintf("%s%s?X-Amz-Expires=%d", strings.TrimRight(r.Endpoint, "/"), path, life/time.Second), nil)
	if err != nil {
		return "", err
	}
	key := aws.Credentials{AccessKeyID: r.AccessKey, SecretAccessKey: r.SecretKey, SessionToken: r.SessionToken}
	link, _, err := v4.NewSigner().PresignHTTP(ctx, key, request, "UNSIGNED-PAYLOAD", "s3", cmp.Or(r.Region, DefaultRegion), now,
		func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
	return link, err
}
