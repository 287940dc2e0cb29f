// Package access decides whether a caller may take an action on a bucket or an
// object. It does not know how the request arrived: whoever asks has verified
// the caller, looked the resource up, and can supply the values of the condition
// keys that describe the request.
//
// [Decider.Allows] follows S3's order. The first step that gives an answer wins.
//
//  1. If the caller's key has a policy, and that policy does not allow the action,
//     the caller is refused. A key's policy only takes rights away from its account.
//  2. An action on no existing bucket, such as making one, is allowed to every
//     account and refused to anonymous callers.
//  3. If the bucket's policy denies the action, the caller is refused, even the
//     root key. There is one exception, so that a bad policy can be repaired: the
//     root key, and the owner's keys that have no policy of their own, may always
//     read, replace and delete the bucket's policy.
//  4. If the bucket's policy allows the action, the caller is allowed. This step is
//     skipped if the policy is public and the bucket has RestrictPublicBuckets. It is
//     also skipped for the content and the ACL of an object that is not the bucket owner's.
//  5. The root key is allowed. So is the bucket's owner, except for the content and
//     the ACL of an object that another account owns. So is the account that began
//     a multipart upload, if the action is on that upload.
//  6. If no ACL can grant the action, the caller is refused. No ACL grants changing
//     a bucket's settings other than its ACL, or deleting a version by its id.
//  7. The object's owner is allowed.
//  8. The caller is allowed if the ACL grants the action's permission. That is the
//     object's ACL if the resource has an object, and otherwise the bucket's.
//     BucketOwnerEnforced turns all grants off, and IgnorePublicAcls the public ones.
//  9. Everybody else is refused.
//
// Whatever narrows a credential belongs in step 1, which every decision passes first.
package access
