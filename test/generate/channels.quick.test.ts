import { expect, test } from "vitest";
import { edited, generated, readGenerated, refusal, set, stepOf } from "./example.ts";

const withChannel =
  (channel, threshold = 1) =>
  (config) => {
    config.delegations.push({ name: "lts", keys: ["vault:tuf-lts", "vault:tuf-qa"], threshold, paths: ["lts/"] });
    config.projects[0].channels = [{ name: "lts", ...channel }];
  };

test("a channel's range reaches every job that promotes to it", async () => {
  const { pipeline, space } = await generated(edited(withChannel({ semver: ">=2027.01" })));
  const puts = pipeline("app").jobs.flatMap(({ plan }) => plan.flatMap(({ params }) => params?.promote ?? []));
  expect(puts.map(({ semver, roll_back }) => [semver, roll_back])).toEqual([
    [">=2027.01", undefined],
    [">=2027.01", true],
  ]);
  const { on, jobs } = readGenerated(space, "github/example/trust/tufseal-promote-app-lts.yml");
  expect(on.workflow_dispatch.inputs.roll_back).toMatchObject({ type: "boolean", default: false });
  expect(jobs.promote.steps[0].with.semver).toBe(">=2027.01");
  expect(await refusal(withChannel({ semver: "newest" }))).toMatch(/^config .*semver.*range of versions/s);
});

test("a roll-back needs the approvals that a promotion needs, each from a job with its own identity", async () => {
  const { jobs } = (await generated(edited(withChannel({}, 2)))).pipeline("app");
  const own = jobs.filter(({ name }) => /^(promote|roll-back)-lts/.test(name));
  expect(own.map(({ name, plan }) => [name, ...plan[0].passed])).toEqual([
    ["promote-lts", "verify"],
    ["promote-lts-approve", "promote-lts"],
    ["roll-back-lts", "promote-lts"],
    ["roll-back-lts-approve", "roll-back-lts"],
  ]);
  expect(new Set(own.map(({ plan }) => plan[1].params.vault.auth.role)).size).toBe(4);
});

test("a project's keep_per and moving reach the step that signs, on both platforms", async () => {
  const fields = { keep: 3, keep_per: "major", moving: ["index.yaml"] };
  const { pipeline, workflow } = await generated(edited(set("projects.0", { name: "app", ...fields })));
  expect(stepOf(pipeline("app"), "put", "releases").params).toMatchObject(fields);
  expect(workflow("app").jobs.sign.steps.at(-1).with).toMatchObject({ ...fields, moving: "index.yaml" });
  expect(await refusal(set("projects.0.keep_per", "major"))).toMatch(/^config .*keep_per.*needs keep/s);
});

test("a channel's fixed names and installers reach its promotion on both platforms, with the config's url", async () => {
  const fields = { strip_version: true, installer: true };
  const { pipeline, space } = await generated(edited(withChannel(fields)));
  const wanted = { ...fields, url: "https://updates.example.com" };
  const puts = pipeline("app").jobs.flatMap(({ plan }) => plan.flatMap(({ params }) => params?.promote ?? []));
  expect(puts).toMatchObject([wanted, wanted]);
  const { jobs } = readGenerated(space, "github/example/trust/tufseal-promote-app-lts.yml");
  expect(jobs.promote.steps[0].with).toMatchObject(wanted);
  const withoutUrl = (config) => withChannel(fields)(Object.assign(config, { url: undefined }));
  expect(await refusal(withoutUrl)).toMatch(/^config .*installer.*needs the config's url/s);
});
