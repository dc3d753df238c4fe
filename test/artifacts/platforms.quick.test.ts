import { expect, test } from "vitest";
import { forPlatform, parsePlatform, platformsIn, sourceArchives } from "../../core/artifacts/platforms.ts";

const pick = (names: string[], platform: string) => forPlatform(names, parsePlatform(platform));

test.each([
  ["app_1.2.0_linux_amd64.tar.gz", "linux/amd64"],
  ["app_Linux_x86_64.tar.gz", "linux/amd64"],
  ["app_Darwin_all.tar.gz", "darwin"],
  ["app_1.0.386_linux_armv7.tar.gz", "linux/arm/v7"],
  ["app_1.0.386_linux.tar.gz", "linux"],
  ["app_windows_386.zip", "windows/386"],
  ["app_linux_amd64_v1/app", "linux/amd64/v1"],
  ["app_linux_arm64_v8.0/app", "linux/arm64"],
  ["app_1.2.0_arm64.deb", "linux/arm64"],
  ["app-x86_64-unknown-linux-musl.tar.gz", "linux/amd64/musl"],
  ["app-armv7-unknown-linux-gnueabihf.tar.gz", "linux/arm/v7/gnu"],
  ["app-aarch64-apple-darwin.tar.gz", "darwin/arm64"],
  ["app-aarch64-linux-android.tar.gz", "android/arm64"],
  ["app-i686-pc-windows-msvc.zip", "windows/386/msvc"],
  ["node-v22.1.0-win-x64.zip", "windows/amd64"],
  ["node-v22.1.0-win-x86.zip", "windows/386"],
  ["node-v22.1.0-linux-armv7l.tar.gz", "linux/arm/v7"],
  ["app-win32-arm64.zip", "windows/arm64"],
  ["linux-tools_darwin_arm64", "darwin/arm64"],
  ["linux/ppc64le/app", "linux/ppc64le"],
  ["checksums.txt", undefined],
  ["sounds/win.wav", undefined],
  ["darwinian-charm-all.pdf", undefined],
  ["helper.exe", undefined],
])("%s is for %s", (name, platform) => {
  expect(platformsIn([name])).toEqual(platform ? [platform] : []);
});

test("a platform gets its own build of each file, and the files that name no platform", () => {
  const names = ["app_linux_amd64", "app_linux_arm64", "app_linux_arm64.sig", "ctl-linux-aarch64", "app_darwin_arm64"];
  expect(pick([...names, "LICENSE"], "linux/arm64")).toEqual([...names.slice(1, 4), "LICENSE"]);
  expect(pick(["a", "b"], "linux/arm64")).toEqual(["a", "b"]);
});

test.each([
  ["darwin/arm64", "app_darwin_arm64", "app_darwin_all"],
  ["darwin/amd64", "app_darwin_all", "app_darwin_arm64"],
  ["linux/amd64/gnu", "app-x86_64-unknown-linux-gnu", "app-x86_64-unknown-linux-musl"],
  ["linux/amd64/gnu", "app-x86_64-unknown-linux-musl", "app-aarch64-unknown-linux-gnu"],
  ["linux/x64/musl", "node-linux-x64-musl.tar.gz", "node-linux-x64.tar.gz"],
  ["linux/amd64", "node-linux-x64.tar.gz", "node-linux-x64-musl.tar.gz"],
  ["linux/amd64", "app_linux_amd64", "app_linux_amd64v3"],
  ["linux/arm/v7", "app_linux_armv7", "app_linux_armv6"],
  ["linux/arm/v6", "app_linux_armv6", "app_linux_armv7"],
])("%s gets %s and not %s", (platform, wanted, other) => {
  expect(pick([other, wanted], platform)).toEqual([wanted]);
  expect(pick([wanted, other], platform)).toEqual([wanted]);
});

test.each([
  ["linux/amd64", "app-x86_64-unknown-linux-gnu.tar.gz", "app-x86_64-unknown-linux-musl.tar.gz"],
  ["linux/amd64", "app_linux_amd64.tar.gz", "app_linux_amd64.zip"],
  ["linux/arm", "app_linux_armv6", "app_linux_armv7"],
])("%s is ambiguous between %s and %s, and both are named", (platform, one, other) => {
  expect(() => pick([one, other], platform)).toThrow(`fit ${platform}: "${one}", "${other}"`);
});

test("a platform that has no build is told which have", () => {
  const names = ["app-x86_64-unknown-linux-gnu", "app_darwin_arm64", "LICENSE"];
  expect(() => pick(names, "linux/amd64/musl")).toThrow("there are files for darwin/arm64, linux/amd64/gnu");
});

test.each(["linux", "arm64", "linux/z80", "linux/amd64/extra", ""])("%j is not a platform", (text) => {
  expect(() => parsePlatform(text)).toThrow("is not a platform");
});

test("a file for the whole system does not hide that its processor has no build", () => {
  const names = ["app_linux_amd64", "docs/linux.md", "app.macos.dmg"];
  expect(() => pick(names, "linux/arm64")).toThrow("no file is for linux/arm64");
  expect([pick(names, "linux/amd64"), pick(names, "darwin/arm64")]).toEqual([names.slice(0, 2), ["app.macos.dmg"]]);
});

test.each([
  [
    "linux/amd64/gnu",
    ["app_Linux_x86_64.tar.gz", "checksums.txt", "plugin_amd64.deb", "docs.zip"],
    ["app-1.2.0-rc.1.tar.gz"],
    ["app_1.2.0~rc1_amd64.deb", "app-1.2.0-1.x86_64.rpm.sig", "app_1.2.0_linux_amd64.pkg.tar.zst"],
  ],
  ["darwin/arm64", ["app-aarch64-apple-darwin.tar.xz"], ["source.tar.gz", "app-npm-package.tar.gz"], []],
  [
    "linux/amd64/gnu",
    ["node-v22.1.0-linux-x64.tar.gz"],
    ["node-v22.1.0.tar.xz", "node-v22.1.0-headers.tar.gz"],
    ["node-v22.1.0-linux-x64.tar.xz", "node-v22.1.0.pkg"],
  ],
  ["windows/amd64", ["node-v22.1.0-win-x64.zip"], [], ["node-v22.1.0-win-x64.7z", "node-v22.1.0-x64.msi"]],
  ["linux/arm64", ["app_arm64.deb", "source.tar.gz"], [], ["app_linux_amd64.tar.gz"]],
])("to unpack for %s takes %s, leaves %s packed, and needs none of %s", (platform, taken, packed, needless) => {
  const picked = forPlatform([...needless, ...taken, ...packed], parsePlatform(platform), true);
  expect([picked, [...sourceArchives(picked)]]).toEqual([[...taken, ...packed], packed]);
});
