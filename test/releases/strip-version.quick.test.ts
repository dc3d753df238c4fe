import { expect, test } from "vitest";
import { withoutVersion } from "../../core/releases/strip-version.ts";

test.each([
  ["v1.2.0", "app_1.2.0_linux_amd64.tar.gz", "app_linux_amd64.tar.gz"],
  ["1.2.0", "app-v1.2.0-x86_64-apple-darwin.zip", "app-x86_64-apple-darwin.zip"],
  ["cli-v1.2.0", "cli-1.2.0/bin/cli-1.2.0", "cli/bin/cli"],
  ["v1.2.0", "v1.2.0/App Setup 1.2.0.exe", "App Setup.exe"],
  ["v1.2.0", "1.2.0-notes.md", "notes.md"],
  ["v1.2.0", "v1.2.0.zip", "latest.zip"],
  ["v1.2.0-rc.1", "app_1.2.0~rc.1_amd64.deb", "app_amd64.deb"],
  ["v1.2.0-rc.1", "app-1.2.0rc1.tar.gz", "app.tar.gz"],
  ["v1.2.0+build.5", "app-1.2.0+build.5.zip", "app.zip"],
  ["v1.2", "app-1.2.7z", "app.7z"],
  ["v1.2", "lib-1.2.3-0.1.2-11.2-1x2.so", "lib-1.2.3-0.1.2-11.2-1x2.so"],
  ["v7", "app-7-linux-arm-v7", "app-linux-arm-v7"],
  ["4f2a9c1", "app-4f2a9c1.tgz", "app.tgz"],
  ["(.*", "app-(.*.tgz", "app-(.*.tgz"],
])("in release %s, %s becomes %s", (release, path, stripped) => {
  expect(withoutVersion(path, release)).toBe(stripped);
});
