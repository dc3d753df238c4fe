import { CopyObjectCommand, UploadPartCopyCommand } from "@aws-sdk/client-s3";
import { mapLimited } from "../../concurrency.ts";
import type { Entry, StorePath } from "../store.ts";
import type { Bucket } from "./bucket.ts";
import { S3Error } from "./failure.ts";
import { headersFor } from "./headers.ts";
import { writeInParts } from "./multipart.ts";
import { partBytesFor } from "./parts.ts";

/**
 * Has the server copy an object. A large one goes in parts, since a server may be silent until a copy is done. No
 * request has a body, so Object Lock wants no `Content-MD5`, and the bucket's default retention covers the copy.
 */
export async function copyObject(bucket: Bucket, from: Entry, to: StorePath, parallel: number): Promise<boolean> {
  const { address } = bucket;
  const CopySource = `${address.bucket}/${address.prefix}${from.path}`.split("/").map(encodeURIComponent).join("/");
  const partBytes = partBytesFor(from.size);

  async function copyPart(UploadId: string | undefined, index: number) {
    const PartNumber = index + 1;
    const CopySourceRange = `bytes=${index * partBytes}-${Math.min(PartNumber * partBytes, from.size) - 1}`;
    const { CopyPartResult } = await bucket.request("write", to, (client, object) =>
      client.send(new UploadPartCopyCommand({ ...object, UploadId, PartNumber, CopySource, CopySourceRange })),
    );
    return { PartNumber, ETag: CopyPartResult?.ETag };
  }

  try {
    if (partBytes < from.size) {
      const indexes = [...Array(Math.ceil(from.size / partBytes)).keys()];
      await writeInParts(bucket, to, (uploadId) => mapLimited(indexes, parallel, (index) => copyPart(uploadId, index)));
    } else {
      const input = { CopySource, MetadataDirective: "REPLACE", ...headersFor(to, bucket.encryption) } as const;
      await bucket.request("write", to, (client, object) =>
        client.send(new CopyObjectCommand({ ...object, ...input })),
      );
    }
    return true;
  } catch (error) {
    // A copy can need more than an upload does, such as the right to read the object's tags.
    if (error instanceof S3Error && (error.missing || error.denied || [405, 501].includes(error.status))) return false;
    throw error;
  }
}
