import { map, nested, text } from "../schema/fields.ts";
import { mount } from "./pipeline-fields.ts";

const identity = {
  issuer: text("The issuer of its identity tokens, such as `https://gitlab.com`."),
  claims: map("The claims that its token must have. `*` stands for any text. One of them must name the project."),
  project_claim: text("The claim that names the project, if tufseal does not know this CI system's."),
  audience: text("The audience of its token. Default: `pipelines.audience`, `/` and the job's Vault role."),
  auth_mount: mount("HOST"),
};

export const identityProject = nested(identity, "A job of your own on another CI system, in place of `build`.");

export const identityPipelines = nested(
  identity,
  "Without Concourse and GitHub: the scheduled job that runs refresh, gc and rotate.",
);
