import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { shellWord } from "../../core/index.ts";
import type { GenerateResult } from "../generate.ts";
import { isS3 } from "../model/access.ts";
import type { Project } from "../model/project.ts";
import { type Site, secretName } from "../model/site.ts";
import { makesStoreUsers } from "./script.ts";

/** A reference to a secret that has no fallback, as each platform writes it. */
const SECRET = { concourse: /\(\(([\w./-]+)\)\)/g, github: /\$\{\{ secrets\.(\w+) \}\}/g };

/** What is left for a person, in order. */
export function stepsLeft(
  site: Site,
  projects: Project[],
  platform: "github" | "concourse",
  { out, files }: GenerateResult,
  cwd: string,
): string[] {
  const texts = files.filter((file) => file.endsWith(".yml")).map((file) => readFileSync(resolve(cwd, file), "utf8"));
  const named = texts.flatMap((text) => [...text.matchAll(SECRET[platform])].map(([, name]) => name ?? ""));
  const secrets = [...new Set(named)].filter((name) => !/s3.(access.key.id|secret.access.key)/i.test(name));
  const holder = platform === "github" ? "the repository's secrets" : "Concourse's credential manager";
  const pair = (["s3_access_key_id", "s3_secret_access_key"] as const).map((key) => {
    const name = secretName(site, key, site.pipelines.s3_per_job ? "JOB" : undefined);
    return platform === "github" ? name.toUpperCase().replaceAll("-", "_") : name;
  });
  const policy = `the policy ${join(out, "s3", "JOB.json")}`;
  const logIns = site.settings.s3.role_arn
    ? `Create the AWS role ${site.settings.s3.role_arn}-JOB for each job, with ${policy}.`
    : `Give each job a user of the store with ${policy}. Add its keys to ${holder}, as ${pair.join(" and ")}.`;
  const script = `sh ${shellWord(join(out, "start.sh"))}${platform === "concourse" ? " FLY_TARGET" : ""}`;
  const does = [
    "gives each job a Vault log-in",
    ...(makesStoreUsers(site) ? ["gives each job an AWS user"] : []),
    `commits and pushes the new files to ${site.branch}`,
    platform === "github" ? "and protects that branch and the release tags" : "and sets the pipelines",
  ];
  return [
    ...projects.flatMap(({ name, ownJob }) =>
      ownJob ? `Paste ${join(out, "steps", `${name}.yml`)} into your release job, after its build.` : [],
    ),
    ...(isS3(site) && !makesStoreUsers(site) ? [logIns] : []),
    ...(secrets.length > 0 ? [`Add ${secrets.join(", ")} to ${holder}.`] : []),
    `Run \`${script}\`. It ${does.join(", ")}.`,
    "Run `tufseal doctor`, which checks the set-up.",
    `Push an annotated tag that matches ${projects[0]?.tags ?? "v*"}. Each such tag is a release.`,
  ];
}
