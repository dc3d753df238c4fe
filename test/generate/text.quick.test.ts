import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { yamlDocument } from "../../templates/output/yaml.ts";
import { sampling } from "../support/fuzz.ts";
import { edited, example, generated, refusal, set, stepOf } from "./example.ts";

describe("users' text", () => {
  const AWKWARD = `it's "#1": $HOME \`id\` $(( 1 + 2 )) {a} [b] é \\n`;

  test("stays text", async () => {
    const run = `echo ${AWKWARD}\n\n  # \${name}\n\tEOF`;
    const output = await generated(
      edited((config) => {
        config.projects[0].build = { run, env: { NOTE: `${AWKWARD}\n`, ON: "yes" } };
        config.projects[0].files = ["it's #1: $HOME.tgz"];
        config.projects[0].custom = { [AWKWARD]: `\n${AWKWARD}` };
      }),
    );
    const task = stepOf(output.pipeline("app"), "task", "build");
    const { params } = stepOf(output.pipeline("app"), "put", "releases");
    expect(task.config.run.args[1].endsWith(`\n${run}`)).toBe(true);
    expect(task.params).toEqual({ PROJECT: "app", NOTE: `${AWKWARD}\n`, ON: "yes" });
    expect(params).toMatchObject({ files: ["build/it's #1: $HOME.tgz"], custom: { [AWKWARD]: `\n${AWKWARD}` } });
    const { build, sign } = output.workflow("app").jobs;
    expect(build.steps.find(({ name }) => name === "Build")).toMatchObject({ run, env: task.params });
    expect(sign.steps.at(-1).with.files).toBe("release/it's #1: $HOME.tgz");
    expect(parse(sign.steps.at(-1).with.custom)).toEqual(params.custom);
  });

  test("1.10 is never 1.1", async () => {
    const text = stringify(example()).replace(
      "- name: app\n  - name: bank",
      "- { name: app, tags: 1.10, custom: { release: 1.10 } }\n  - name: bank",
    );
    const output = await generated(text);
    expect(output.pipeline("app").resources[0].source).toMatchObject({ tag_filter: "1.10" });
    expect(stepOf(output.pipeline("app"), "put", "releases").params.custom).toEqual({ release: "1.10" });
    expect(output.workflow("app").on.push.tags).toEqual(["1.10"]);
    expect(parse(output.workflow("app").jobs.sign.steps.at(-1).with.custom)).toEqual({ release: "1.10" });
  });

  const expression = ["$", "{{ secrets.A }}"].join("");
  test.each([
    ...['a"', "a$b", "a#", "a\nb", "((a))", expression, "../a"].map((name) => [
      "projects.0.name",
      name,
      "may hold only",
    ]),
    ["projects.0.name", "app-", "must not end in . or -"],
    ["projects.0.build.run", `echo ${expression}`, "which GitHub would evaluate"],
    ["projects.0.build.run", "echo $((n))", "which Concourse would replace"],
    ["projects.0.build.env.A", "((secret))", "which Concourse would replace"],
    ["projects.0.build.secrets.A", "a)) ((b", "secret's name alone"],
    ["projects.0.build.secrets.A", "tufseal-identity:token", "only the signing steps may hold"],
    ["projects.0.prefix", "app/(({name}))", "which Concourse would replace"],
    ["projects.0.prefix", "app/{version}", "no other braces"],
    ["projects.0.files", "a\nb", "holds a line break"],
    ["projects.0.files", "../a", "inside the repository's checkout"],
    ["projects.0.tags", "v[0-9]*", "may hold only"],
    ["projects.0.source", "https://me:s3cr3t@github.com/a/b.git", "has credentials"],
    ["projects.0.image.repository", "a b", "must name an image"],
    ["projects.0.role", "bank", "has no path for app/v*/*.tgz"],
    ["projects.0.role", "ap", 'did you mean "app"'],
    ["projects.0.keys", "vault:tuf-bank", 'must be among the Vault keys of "app"'],
    ["projects.1.name", "app", "as an earlier project's is"],
    ["defaults.custom.a", expression, 'for the project "app"'],
    ["vault.mount", 'a" {}', "must be a path"],
    ["vault.watermark", "secret/*", "must be a path"],
    ["vault.namespace", "((a))", "which Concourse would replace"],
    ["vault.address", undefined, "is required"],
    ["store", "https://updates.example.com", "a store that jobs can write"],
    ["roles.timestamp.keys", "file:a.pem", "enough vault: keys"],
    ["pipelines.refresh.every", "1d", "at most a quarter of 2d"],
    ["pipelines.github.action", "a/b@v1 # c", "must be OWNER/REPOSITORY@REF"],
    ["pipelines.secrets.s3_access_key_id", "a.b", "the name of a GitHub secret"],
  ])("is refused by name: %s = %j", async (path, value, message) => {
    const refused = await refusal(set(path, value));
    expect(refused).toMatch(/^config .*tufseal\.yml:\d+:\d+: /);
    expect(refused).toContain(`: ${path.replace(/\.(\d)/, "[$1]")}`);
    expect(refused).toContain(message);
    expect(refused).not.toContain("s3cr3t");
  });

  test("reads back the same in YAML 1.1 and 1.2, whatever it is", () => {
    const pieces = [
      ..." \n\t:#-'\"[]{},&*!|>%@`?~=<.\\/_0189eExoyn\r\0\u0085\u00a0\u2028\ufeffé😀",
      "yes",
      "null",
      "on",
      ".inf",
    ];
    const text = fc.string({ unit: fc.constantFrom(...pieces), maxLength: 6 });
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        text,
        fc.integer(),
        fc.boolean(),
        fc.array(text),
        fc.array(tie("value"), { maxLength: 3 }),
        fc.dictionary(text, tie("value"), { maxKeys: 3 }),
      ),
    }));
    fc.assert(
      fc.property(value, (one) => {
        const written = yamlDocument({ first: one, last: one });
        // This parser takes these as they are even in 1.1, where Concourse's refuses them or breaks the line.
        expect(written).not.toMatch(/[\u007f-\u009f\u2028\ufeff]/);
        for (const version of ["1.1", "1.2"]) expect(parse(written, { version })).toEqual({ first: one, last: one });
      }),
      sampling(200, 6),
    );
  });
});
