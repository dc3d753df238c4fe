import { expect, test } from "vitest";
import { inputFlags, settingFlags } from "../../cli/flags.ts";
import { inputSchemas, withFieldNames } from "../../core/index.ts";

test("every flag that a message may name has a spelling for the resource and the Action", () => {
  for (const operation of Object.keys(inputSchemas)) {
    for (const { flag, path } of [...inputFlags(operation), ...settingFlags].filter(({ flag }) => flag))
      expect(withFieldNames(`Try it (${flag})`, operation)).toMatch(
        new RegExp(`^Try it \\(\`${path.join(".")}(: true)?\`\\)$`),
      );
  }
});

test.each([
  ["Sign it again (--restore)", "Sign it again (`restore: true`)"],
  ["Use --no-upload for it", "Use `upload: false` for it"],
  ["Name the channel (--to stable)", "Name the channel (`to: stable`)"],
  ['Run "tufseal rotate --due"', 'Run "tufseal rotate --due"'],
  ["Fetch more history (--unshallow)", "Fetch more history (--unshallow)"],
])("%s becomes %s", (message, spelt) => {
  expect(withFieldNames(message)).toBe(spelt);
});
