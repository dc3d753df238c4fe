import { isS3, storeUser } from "../model/access.ts";
import type { Identity } from "../model/identity.ts";
import type { Site } from "../model/site.ts";
import type { StoreRights } from "../model/store-rights.ts";
import { plainMarkOf } from "../output/folder.ts";
import type { Fields } from "../output/yaml.ts";

/** By path: the policy of each job that writes, and one for all that only read. */
export function s3Policies(site: Site, identities: Iterable<Identity>): Map<string, Fields> {
  if (!isS3(site)) return new Map();
  const policies = [undefined, ...identities].map((identity): [string, Fields] => {
    const path = `s3/${storeUser(site, identity)}.json`;
    return [path, policyOf(site, identity?.store, plainMarkOf(path))];
  });
  return new Map(policies);
}

/** In a policy these would be wildcards, or start a variable. */
const literal = (text: string, special: RegExp) => text.replace(special, (character) => `\${${character}}`);

function policyOf({ settings: { store, s3 } }: Site, rights: StoreRights | undefined, mark: string): Fields {
  const [bucket, ...folders] = store.slice("s3://".length).split("/").filter(Boolean);
  const prefix = folders.map((folder) => `${folder}/`).join("");
  const arn = `arn:${/^arn:([\w-]+):/.exec(s3.role_arn ?? "")?.[1] ?? "aws"}:s3:::${bucket}`;
  const allow = (Action: string[], starts: string[] = []) => {
    const Resource = starts.map((start) => `${arn}/${literal(prefix, /[*?$]/g)}${literal(start, /\$/g)}*`);
    return starts.length > 0 ? [{ Effect: "Allow", Action, Resource }] : [];
  };
  const kmsActions = ["kms:Decrypt", ...(rights ? ["kms:GenerateDataKey"] : [])];
  const Statement = [
    // Without it, S3 gives one answer for a missing file and a denied one.
    { Sid: mark, Effect: "Allow", Action: ["s3:ListBucket"], Resource: [arn] },
    ...allow(["s3:GetObject"], [""]),
    ...allow(["s3:PutObject", "s3:AbortMultipartUpload"], rights?.put),
    ...allow(["s3:DeleteObject"], rights?.delete),
    // A policy can name a key only by its own ARN, and not by an alias.
    ...(/^arn:.*:key\//.test(s3.sse_kms_key_id ?? "")
      ? [{ Effect: "Allow", Action: kmsActions, Resource: [s3.sse_kms_key_id] }]
      : []),
  ];
  return { Version: "2012-10-17", Statement };
}
