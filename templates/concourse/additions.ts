import { type CheckAdditions, WHY } from "../additions.ts";
import { OLD_VARIABLE } from "../model/text.ts";
import { isFields } from "../output/yaml.ts";
import { IDENTITY } from "./parts.ts";

/** Any step that can name a pipeline's variable source can get its token. */
export const checkAdditions: CheckAdditions = ({ concourse, build, refuse }, { template }) => {
  const { before_build, after_build, after_publish } = concourse;
  for (const [variable, secret] of Object.entries(build?.secrets ?? {})) {
    if (secret.includes(IDENTITY)) refuse(["build", "secrets", variable], `names ${IDENTITY}, ${WHY}`);
  }
  for (const [key, added] of Object.entries({ before_build, after_build, after_publish, template })) {
    if (!added) continue;
    if (JSON.stringify(added).includes(IDENTITY)) refuse(["concourse", key], `names ${IDENTITY}, ${WHY}`);
    const [oldVariable, why] = OLD_VARIABLE;
    if (oldVariable.test(JSON.stringify(added))) refuse(["concourse", key], why);
    if (key === "after_publish" || concourse.allow_task_files || !hasTaskFile(added)) continue;
    const risk = "Concourse fills in that file's variables, so whoever can edit it can get the signing identity";
    const fix = "Give its config in place, or set concourse.allow_task_files";
    refuse(["concourse", key], `has a task with file: ${risk}. ${fix}`);
  }
};

function hasTaskFile(value: unknown): boolean {
  if (isFields(value) && value.task && value.file) return true;
  return typeof value === "object" && value !== null && Object.values(value).some(hasTaskFile);
}
