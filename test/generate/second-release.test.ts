import { expect, test } from "vitest";
import { edited, generated, refusal } from "./example.ts";

const app =
  (settings: object, top = {}) =>
  (config) => {
    config.delegations.push({ name: "stable", keys: ["vault:tuf-stable"], paths: ["stable/"] });
    Object.assign(config, top);
    Object.assign(config.projects[0], settings);
  };
const PLAIN = { copies: "plain" };

test.each([
  [app({ channels: ["stable"] }, PLAIN), /channels .*copies: plain/],
  [app({ replace: true }, PLAIN), /replace .*copies: plain/],
  [app({ moving: "index.yaml" }, PLAIN), /moving .*copies: plain/],
  [app({ prefix: "app", files: "dist/app.tgz" }), /prefix has no \{release\}.*app\.tgz/],
  [app({ channels: ["stable", { name: "lts", to: "stable/app" }] }), /same folder as the channel stable of app/],
  [app({ channels: ["stable", { name: "lts", to: "stable/app/lts" }] }), /within the channel stable of app/],
  [app({ channels: { name: "stable", to: "team" } }), /prefix lies within the channel stable of app/],
])("generate refuses a project whose second release or promotion must fail (%#)", async (edit, reason) => {
  expect(await refusal(edit)).toMatch(reason);
});

test.each([
  app({}, PLAIN),
  app({ prefix: "app" }),
  app({ prefix: "app", files: "dist" }),
  app({ prefix: "app", files: "dist/index.yaml", moving: "*.yaml" }),
])("and takes one whose files may be named anew, or move (%#)", async (edit) => {
  expect((await generated(edited(edit))).files).not.toEqual([]);
});
