package gateway_test

import (
	"net"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
)

// Terraform makes these calls for each bucket, and fails on any other code.
func TestUnimplementedSettingsAnswerAsAWSDoes(t *testing.T) {
	f := start(t)
	client, ctx, name := f.sdk(), t.Context(), new(bucket)
	code := func(_ any, err error) string { return codeOf(err) }
	for want, got := range map[string]string{
		"NoSuchBucketPolicy":                             code(client.GetBucketPolicy(ctx, &s3.GetBucketPolicyInput{Bucket: name})),
		"NoSuchCORSConfiguration":                        code(client.GetBucketCors(ctx, &s3.GetBucketCorsInput{Bucket: name})),
		"NoSuchWebsiteConfiguration":                     code(client.GetBucketWebsite(ctx, &s3.GetBucketWebsiteInput{Bucket: name})),
		"NoSuchLifecycleConfiguration":                   code(client.GetBucketLifecycleConfiguration(ctx, &s3.GetBucketLifecycleConfigurationInput{Bucket: name})),
		"ReplicationConfigurationNotFoundError":          code(client.GetBucketReplication(ctx, &s3.GetBucketReplicationInput{Bucket: name})),
		"ServerSideEncryptionConfigurationNotFoundError": code(client.GetBucketEncryption(ctx, &s3.GetBucketEncryptionInput{Bucket: name})),
		"ObjectLockConfigurationNotFoundError":           code(client.GetObjectLockConfiguration(ctx, &s3.GetObjectLockConfigurationInput{Bucket: name})),
		"NoSuchTagSet":                                   code(client.GetBucketTagging(ctx, &s3.GetBucketTaggingInput{Bucket: name})),
		"OwnershipControlsNotFoundError":                 code(client.GetBucketOwnershipControls(ctx, &s3.GetBucketOwnershipControlsInput{Bucket: name})),
		"NoSuchPublicAccessBlockConfiguration":           code(client.GetPublicAccessBlock(ctx, &s3.GetPublicAccessBlockInput{Bucket: name})),
		"NoSuchConfiguration":                            code(client.GetBucketMetricsConfiguration(ctx, &s3.GetBucketMetricsConfigurationInput{Bucket: name, Id: new("a")})),
	} {
		equal(t, "code", got, want)
	}
	for _, got := range []string{
		code(client.GetBucketAcl(ctx, &s3.GetBucketAclInput{Bucket: name})),
		code(client.GetBucketVersioning(ctx, &s3.GetBucketVersioningInput{Bucket: name})),
		code(client.GetBucketAccelerateConfiguration(ctx, &s3.GetBucketAccelerateConfigurationInput{Bucket: name})),
		code(client.GetBucketRequestPayment(ctx, &s3.GetBucketRequestPaymentInput{Bucket: name})),
		code(client.GetBucketLogging(ctx, &s3.GetBucketLoggingInput{Bucket: name})),
		code(client.GetBucketNotificationConfiguration(ctx, &s3.GetBucketNotificationConfigurationInput{Bucket: name})),
		code(client.ListBucketInventoryConfigurations(ctx, &s3.ListBucketInventoryConfigurationsInput{Bucket: name})),
	} {
		equal(t, "error", got, "<nil>")
	}
	f.do("GET", "/photos?acl", "").lists("ID", "root", "root").lists("Permission", "FULL_CONTROL")
	f.do("GET", "/photos?versioning", "").mentions("<VersioningConfiguration").lists("Status")
	f.do("GET", "/photos?requestPayment", "").lists("Payer", "BucketOwner")
	f.do("GET", "/photos?policyStatus", "").lists("IsPublic", "false")
}

func TestFeatureThatIsNotBuiltCannotBeTurnedOn(t *testing.T) {
	f := start(t)
	for subresource, document := range map[string]string{
		"logging":        element("BucketLoggingStatus/LoggingEnabled/TargetBucket", bucket),
		"accelerate":     element("AccelerateConfiguration/Status", "Enabled"),
		"requestPayment": element("RequestPaymentConfiguration/Payer", "Requester"),
		"website":        element("WebsiteConfiguration/IndexDocument/Suffix", "index.html"),
	} {
		f.do("PUT", "/photos?"+subresource, document).fails(501, "NotImplemented")
	}
}

func TestNoRequestMakesTheServerConnect(t *testing.T) {
	f := start(t)
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	defer listener.Close()
	url := "http://" + listener.Addr().String() + "/photos/key"
	f.do("PUT", "/photos/key", "", "x-amz-copy-source: "+url).fails(404, "NoSuchBucket")
	f.do("PUT", "/photos?notification", element("NotificationConfiguration/TopicConfiguration/Topic", url)).is(501)
	f.do("PUT", "/photos?replication", element("ReplicationConfiguration/Rule/Destination/Bucket", url)).is(501)
	f.do("PUT", "/photos?tagging", `<!DOCTYPE a SYSTEM "`+url+`">`+tagging()).fails(400, "MalformedXML")
	f.postForm("body", "key", "key", "success_action_redirect", url).is(303)
	f.put("key", "body", withNamedKey(url)...)
	f.get("key").holds("body")

	// Connections are accepted in order, so the test's own must be the first.
	own, err := net.Dial("tcp", listener.Addr().String())
	check(t, err)
	defer own.Close()
	check(t, listener.SetDeadline(time.Now().Add(time.Minute)))
	first, err := listener.Accept()
	check(t, err)
	defer first.Close()
	equal(t, "the first to connect", first.RemoteAddr().String(), own.LocalAddr().String())
}
