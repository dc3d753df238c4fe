import { messageOf, systemCode, TufsealError } from "../../errors.ts";
import { networkError, TransferError } from "../../net/failure.ts";

/** What the SDK adds to an error that came with a reply. */
interface ServiceError extends Error {
  $metadata?: { httpStatusCode?: number };
  $response?: { statusCode?: number; headers?: Record<string, string> };
}

/** versitygw answers with the second when a delete prunes the empty folder that a write has just made. */
const PASSING_CODES =
  /^(ConditionalRequestConflict|ExistingObjectIsDirectory|OperationAborted|RequestTimeout|RequestTimeTooSkewed|InternalError|KMS\.ThrottlingException)$/;
const NO_CREDENTIALS =
  "no AWS credentials were found: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or `s3.role_arn`";

const ACTION = /not authorized to perform:? (\w+:\w+)/;

const FIXES = new Map([
  ["NoSuchBucket", "create the bucket, or check its name and `s3.endpoint`"],
  ["InvalidAccessKeyId", "check the access key"],
  ["SignatureDoesNotMatch", "check the secret access key"],
  ["ExpiredToken", "renew the credentials"],
  ["AuthorizationHeaderMalformed", "check `s3.region`"],
  ["PermanentRedirect", "check `s3.region`"],
  ["RequestTimeTooSkewed", "set this machine's clock"],
]);

export interface Attempted {
  /** For messages, as in "read s3://bucket/key". */
  action: string;
  permission: string;
  anonymous: boolean;
}

/** A reply of the server other than success. */
export class S3Error extends TufsealError {
  readonly status: number;
  /** Such as `NoSuchKey`. A reply to HEAD has no body to give one. */
  readonly reason: string;
  /** The action that AWS names in a denial. It names none to a caller of another organisation. */
  readonly deniedAction: string | undefined;
  /** Where the server says that the bucket is. */
  readonly region: string | undefined;

  constructor(error: ServiceError, status: number, { action, permission, anonymous }: Attempted) {
    const reason = /^(Unknown|NotFound|Forbidden|\d+$)|^Error$/.test(error.name) ? "" : error.name;
    const denied = status === 403 && (anonymous ? NO_CREDENTIALS : adviceOnDenial(error.message, permission));
    const fix = FIXES.get(reason) ?? denied;
    const said = reason && ` ${reason}: ${error.message.replace(/\p{Cc}+/gu, " ").slice(0, 500)}`;
    super("store", `cannot ${action}: HTTP ${status}${said}${fix ? ` (${fix})` : ""}`);
    this.status = status;
    this.reason = reason;
    this.deniedAction = ACTION.exec(error.message)?.[1];
    this.region = error.$response?.headers?.["x-amz-bucket-region"];
  }

  /** Denied by a policy, not for bad credentials. A caller that may not list the bucket gets this for a missing key. */
  get denied(): boolean {
    return this.status === 403 && (this.reason === "" || this.reason === "AccessDenied");
  }

  get missing(): boolean {
    return this.status === 404 && this.reason !== "NoSuchBucket" && !this.reason.startsWith("KMS.");
  }
}

function adviceOnDenial(said: string, permission: string): string {
  const action = ACTION.exec(said)?.[1];
  if (action?.startsWith("kms:")) return `this needs ${action} on the KMS key that encrypts the file`;
  const encryption = "; a bucket's policy may also demand `s3.server_side_encryption` or `s3.sse_kms_key_id`";
  return `this needs ${permission}${permission === "s3:PutObject" ? encryption : ""}`;
}

export function failureOf(error: unknown, server: URL, attempted: Attempted): TufsealError {
  if (error instanceof TufsealError) return error;
  const service = error as ServiceError;
  const status = service.$metadata?.httpStatusCode ?? service.$response?.statusCode;
  if (status !== undefined && (status >= 300 || PASSING_CODES.test(service.name)))
    return new S3Error(service, status, attempted);
  if (service.name === "TimeoutError" && !systemCode(error))
    return new TransferError(server, "no answer within the time-out", true);
  if (systemCode(error)) return networkError(server, error);
  return new TufsealError("store", `cannot ${attempted.action}: ${messageOf(error).split("\n")[0]}`);
}

/** Whether the same request might succeed a moment later. */
export function isPassing(error: unknown): error is S3Error | TransferError {
  if (!(error instanceof S3Error)) return error instanceof TransferError;
  return [408, 429, 500, 502, 503, 504].includes(error.status) || PASSING_CODES.test(error.reason);
}
