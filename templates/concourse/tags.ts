// Concourse's git resource can offer tags that are old, and can pass over tags that are new.
import type { Project } from "../model/project.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";
import { secretsOf, storeResource, tufsealImage } from "./parts.ts";

/** Its one version is the time at which the pipeline first ran. It holds no secret, so no rotation starts it anew. */
export const STARTED = { name: "started", type: "time", icon: "clock-outline", source: { interval: "876000h" } };

/** Ten minutes allow for a tag that is pushed while the pipeline is being set, and for clocks that differ. */
const REFUSE_OLD_TAG = `set -f
tag=$(cat source/.git/ref)
for pattern in $OLD_TAGS; do
  case $tag in $pattern) exit 0 ;; esac
done
made=$(git --git-dir=source/.git for-each-ref --format='%(creatordate:unix)' "refs/tags/$tag")
started=$(cat started/epoch || date +%s)
[ "$made" -ge $(( started - 600 )) ] && exit 0
echo "error: $tag is older than this pipeline, or is a lightweight tag on a commit that is." >&2
echo "To release it, list it in the project's concourse.old_tags, and run this build again." >&2
exit 1
`;

/** The artifact that holds the release's name. Where that is not the whole tag, the guard writes it. */
export const releaseInput = ({ tag_prefix }: Project) => (tag_prefix ? "release-name" : "source");

export const releaseFile = (project: Project) => `${releaseInput(project)}/${project.tag_prefix ? "name" : ".git/ref"}`;

export function tagGuard(site: Site, project: Project): Fields {
  const { concourse, tag_prefix } = project;
  const naming = tag_prefix
    ? `tag=$(cat source/.git/ref)\necho "\${tag#${tag_prefix}}" > ${releaseFile(project)}\n`
    : "";
  return {
    task: "refuse-old-tag",
    params: { OLD_TAGS: (concourse.old_tags ?? []).join(" ") },
    config: {
      platform: "linux",
      image_resource: { type: "registry-image", source: tufsealImage(site) },
      inputs: [{ name: "source" }, { name: STARTED.name }],
      outputs: tag_prefix && [{ name: releaseInput(project) }],
      run: { path: "sh", args: ["-ec", naming + REFUSE_OLD_TAG] },
    },
  };
}

export function tagsResource(site: Site, { source, tags: filter, paths, role, ...project }: Project): Fields {
  const secret = secretsOf(site);
  const https = project.private && { token: secret("source_token"), plain_http: site.settings.git.plain_http };
  const access = source.ssh ? { private_key: secret("source_private_key") } : https;
  const tags = { uri: source.url, filter, prefix: project.tag_prefix, ...access };
  return { ...storeResource(site, "tags", { watch: "tags", tags, paths: [paths], role: [role] }), check_every: "10m" };
}

export const MISSED_TAGS_JOB = { name: "missed-tags", plan: [{ get: "tags", trigger: true }] };
