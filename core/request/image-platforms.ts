import { isIndexType, platformsOf, readManifest } from "../artifacts/images/manifest.ts";
import { imageReference } from "../artifacts/images/target.ts";
import { mapLimited } from "../concurrency.ts";
import { hasCode } from "../errors.ts";
import { isObject } from "../json.ts";
import { LIMITS } from "../limits.ts";
import type { Target } from "../results.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { Session } from "../session.ts";
import { readTarget } from "../trust/download.ts";
import type { Repository } from "../trust/repository.ts";

/** For each target, whether it is an index with this platform. The registry, or `mirror` in its place, is asked only for what is not stored. */
export async function havePlatform(
  { settings, host }: Session,
  repository: Repository,
  targets: readonly Target[],
  platform: string,
  mirror?: string,
): Promise<boolean[]> {
  const registries = new (await import("../artifacts/images/registry.ts")).Registries(settings, host);
  const hasIt = async (target: Target): Promise<boolean> => {
    const { name, length, hashes, custom, stored } = target;
    const [image, sha256] = imageReference(target)?.split("@sha256:") ?? [];
    const type = isObject(custom?.image) ? custom.image.media_type : undefined;
    if (!image || !sha256 || (type && !isIndexType(type))) return false;
    const fetch = (digest: string) => registries.manifest({ repository: mirror ?? image, sha256: digest });
    const bytes = stored && (await readTarget(repository, { name, entry: { length, hashes } }, LIMITS.manifestBytes));
    return (await platformsOf(bytes ? readManifest(bytes, name) : await fetch(sha256), fetch)).includes(platform);
  };
  // One old image that has been cleared away must not stop the others from being verified.
  const unlessGone = (error: unknown) => (hasCode(error, "not-found") ? false : Promise.reject(error));
  const parallel = settings.parallel ?? DEFAULT_PARALLEL;
  return mapLimited(targets, parallel, (target) => hasIt(target).catch(unlessGone)).finally(() => registries.close());
}
