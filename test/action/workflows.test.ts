import { cpSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { PROJECT, workspace } from "../support/cli.ts";
import { yamlExamples } from "../support/reference-tables.ts";
import { actionlint, checkJsonSchema, shellcheck, zizmor } from "../support/workflow-checkers.ts";

describe.skipIf(!actionlint || !zizmor || !shellcheck)("this project's workflows", () => {
  const space = workspace({ PATH: `${dirname(shellcheck ?? ".")}:${process.env.PATH}` });
  for (const name of [".github", "action.yml", "action"])
    cpSync(join(PROJECT, name), space.path(name), { recursive: true });
  // With a repository around them, actionlint checks `uses: ./` against action.yml.
  space.write(".git/HEAD", "");
  space.write(".github/workflows/manual.yml", yamlExamples("docs/reference/github.md")[0]);
  const passes = async (command) => expect(await space.spawn(command).done).toMatchObject({ code: 0 });

  test("pass actionlint, as does the manual's", () => passes([actionlint]));
  test("pass zizmor", () => passes([zizmor, "--offline", ".github/workflows/ci.yml", ".github/workflows/release.yml"]));
  test("tag a release with a clean script", () => passes([shellcheck, ".github/tag-release.sh"]));
  test("action.yml fits GitHub's schema", () =>
    passes([checkJsonSchema, "--builtin-schema", "vendor.github-actions", "action.yml"]));
});
