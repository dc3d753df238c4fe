import { randomUUID } from "node:crypto";
import {
  AbortMultipartUploadCommand,
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  HeadObjectCommand,
} from "@aws-sdk/client-s3";
import { messageOf } from "../../errors.ts";
import type { StorePath } from "../store.ts";
import type { Bucket } from "./bucket.ts";
import { S3Error } from "./failure.ts";
import { headersFor } from "./headers.ts";

/** Writes one object from the parts that `sendParts` sends. After a failure no part is left to take up space. */
export async function writeInParts(
  bucket: Bucket,
  path: StorePath,
  sendParts: (uploadId: string | undefined) => Promise<CompletedPart[]>,
): Promise<void> {
  const Metadata = { upload: randomUUID() };
  bucket.host.signal?.throwIfAborted();
  const { UploadId } = await bucket.requestForCleanUp("write", path, (client, object) =>
    client.send(new CreateMultipartUploadCommand({ ...object, ...headersFor(path, bucket.encryption), Metadata })),
  );
  try {
    const Parts = await sendParts(UploadId);
    await bucket.request("write", path, (client, object) =>
      client.send(new CompleteMultipartUploadCommand({ ...object, UploadId, MultipartUpload: { Parts } })),
    );
  } catch (error) {
    // If the reply to a completion is lost, the next attempt finds no such upload.
    const [stored, aborted] = await Promise.allSettled([
      bucket.request("read", path, (client, object) => client.send(new HeadObjectCommand(object))),
      bucket.requestForCleanUp("abort an upload of", path, (client, object) =>
        client.send(new AbortMultipartUploadCommand({ ...object, UploadId })),
      ),
    ]);
    if (stored.status === "fulfilled" && stored.value.Metadata?.upload === Metadata.upload) return;
    if (aborted.status === "rejected" && !(aborted.reason instanceof S3Error && aborted.reason.missing)) {
      const left = `the parts of ${bucket.nameOf(path)} take up space until a lifecycle rule removes them`;
      bucket.host.emit({ type: "warning", message: `${left}: ${messageOf(aborted.reason)}` });
    }
    throw error;
  }
}
