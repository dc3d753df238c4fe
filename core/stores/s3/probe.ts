import { randomUUID } from "node:crypto";
import { DeleteObjectCommand } from "@aws-sdk/client-s3";
import { allFinished } from "../../concurrency.ts";
import { messageOf, TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import type { StorePath } from "../store.ts";
import type { Bucket } from "./bucket.ts";
import { S3Error } from "./failure.ts";
import { type Condition, putCommand } from "./put.ts";

/** In the one folder of metadata that every job may write. */
export const PROBE_PREFIX = "pending/.probe-";

const WRONG_TAG = `"${"0".repeat(32)}"`;
const asGiven = (tag: string) => tag;
/** Ceph RGW and DigitalOcean Spaces match no ETag that is in quotes. */
const unquoted = (tag: string) => tag.replaceAll('"', "");

/** How a server's conditional writes differ from AWS's. */
export interface Conditions {
  /** An ETag as this server wants it in `If-Match`. */
  spell(tag: string): string;
  /** False where `If-Match` lets a write to a missing key through, as on older MinIO. */
  guardsMissing: boolean;
}

/**
 * Finds out whether the server writes under true conditions and refuses under false ones, in two round trips for most
 * servers. Each check has a key of its own, since R2 takes one write a second to a key.
 */
export class Probe {
  /** Rejects unless the server honours both kinds of conditional write. */
  readonly conditions: Promise<Conditions>;
  /** Never rejects. */
  readonly cleanedUp: Promise<void>;
  private readonly written = new Set<StorePath>();
  private readonly prefix = `${PROBE_PREFIX}${randomUUID()}-`;

  constructor(
    private readonly bucket: Bucket,
    private readonly host: Host,
  ) {
    this.conditions = this.check();
    this.cleanedUp = Promise.allSettled([this.conditions]).then(() => this.cleanUp());
  }

  private async check(): Promise<Conditions> {
    const written = (key: string) => this.put(key, {});
    const [present, wrong, right] = [written("present"), written("wrong"), written("right")];
    const matches = async (spell: Conditions["spell"]) => {
      const [refused, accepted] = await allFinished([
        wrong.then(() => this.statusOf("wrong", { IfMatch: spell(WRONG_TAG) })),
        right.then((tag) => this.statusOf("right", { IfMatch: spell(tag) })),
      ]);
      return refused === 412 && accepted === 200;
    };
    const [createsOnly, guardsMissing, matchesAsGiven] = await allFinished([
      present.then(async () => (await this.statusOf("present", { IfNoneMatch: "*" })) === 412),
      this.statusOf("missing", { IfMatch: WRONG_TAG }).then((status) => status !== 200),
      matches(asGiven),
    ]);
    if (createsOnly && (matchesAsGiven || (await matches(unquoted))))
      return { spell: matchesAsGiven ? asGiven : unquoted, guardsMissing: guardsMissing === true };
    throw new TufsealError(
      "refused",
      `the S3 server ${this.bucket.server.host} does not honour conditional writes (If-None-Match and If-Match), so ` +
        "two jobs at once could lose a release: use one that does, or set `s3.single_writer` if only one job ever writes",
    );
  }

  /** Gives the ETag. */
  private async put(key: string, condition: Condition): Promise<string> {
    const path = this.prefix + key;
    this.host.signal?.throwIfAborted();
    const { ETag = "" } = await this.bucket.requestForCleanUp("write", path, (client, object) =>
      client.send(putCommand(object, path, Buffer.from("probe"), condition, this.bucket.encryption)),
    );
    this.written.add(path);
    return ETag;
  }

  private async statusOf(key: string, condition: Condition): Promise<number> {
    try {
      await this.put(key, condition);
      return 200;
    } catch (error) {
      // Without s3:ListBucket a missing key is a 403. The writes without a condition show any other refusal.
      if (error instanceof S3Error && [400, 404, 412, 501].includes(error.status)) return error.status;
      if (error instanceof S3Error && error.denied && key === "missing") return error.status;
      throw error;
    }
  }

  private async cleanUp(): Promise<void> {
    const remove = (path: StorePath) =>
      this.bucket.requestForCleanUp("delete", path, (client, object) => client.send(new DeleteObjectCommand(object)));
    await allFinished([...this.written].map(remove)).catch((error) =>
      this.host.emit({ type: "warning", message: `a probe file is left behind: ${messageOf(error)}` }),
    );
  }
}
