import { randomUUID } from "node:crypto";
import { DeleteObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { allFinished } from "../../concurrency.ts";
import { messageOf, TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import type { Bucket } from "./bucket.ts";
import { S3Error } from "./failure.ts";
import { headersFor } from "./headers.ts";

/** In the one folder of metadata that every job may write. */
export const PROBE_PREFIX = "pending/.probe-";

const FALSE_CONDITIONS = [{ IfNoneMatch: "*" }, { IfMatch: `"${"0".repeat(32)}"` }];

export interface Probe {
  /** Rejects unless the server honours both kinds of conditional write. */
  passed: Promise<void>;
  /** Never rejects. */
  cleanedUp: Promise<void>;
}

/** Writes an object, and checks that two writes under false conditions leave it alone. Takes two round trips. */
export function startProbe(bucket: Bucket, host: Host): Probe {
  const path = PROBE_PREFIX + randomUUID();
  const put = (condition: object) =>
    bucket.request("write", path, (client, object) =>
      client.send(new PutObjectCommand({ ...object, ...headersFor(path), ...condition, Body: "probe" })),
    );
  const isHonoured = (condition: object) =>
    put(condition).then(
      () => false,
      (error) => {
        if (error instanceof S3Error && [400, 412, 501].includes(error.status)) return error.status === 412;
        throw error;
      },
    );
  const written = put({});
  const passed = written.then(async () => {
    if ((await allFinished(FALSE_CONDITIONS.map(isHonoured))).every(Boolean)) return;
    throw new TufsealError(
      "refused",
      `the S3 server ${bucket.server.host} does not honour conditional writes (If-None-Match and If-Match), so two ` +
        "jobs at once could lose a release: use one that does, or set `s3.single_writer` if only one job ever writes",
    );
  });
  const cleanedUp = Promise.allSettled([written, passed]).then(async ([writing]) => {
    if (writing.status === "rejected") return;
    await bucket
      .request("delete", path, (client, object) => client.send(new DeleteObjectCommand(object)))
      .catch((error) => host.emit({ type: "warning", message: `a probe file is left behind: ${messageOf(error)}` }));
  });
  return { passed, cleanedUp };
}
