import { expect, test } from "vitest";
import manifest from "../../package.json";
import { workspace } from "../support/cli.ts";
import { commands, flagsOf } from "../support/cli-program.ts";

const ws = workspace();

test.each([
  ["sing app.tgz", /unknown command 'sing'\n.*Did you mean sign/],
  ["key make x", /unknown command 'make'\n.*tufseal key --help/],
  ["sign app.tgz --prefx app", /Did you mean --prefix/],
  ["list --vault-adress x", /Did you mean --vault-address/],
  ["--store x list", /Flags go after the command/],
  ["rotate", /name the role to rotate/],
  ["sign app.tgz --release --replace", /--release needs a value/],
  ["revoke --release v1 --reason -h", /--reason needs a value, but is followed by -h/],
  ["apply --config -y", /--config needs a value/],
  ["sign --release -- app.tgz", /--release needs a value/],
  ["generate --out --check", /--out needs a value/],
  ["sign --release=-h", /there is nothing to sign/],
  ["sign --checksums SHA256SUMS", /there is nothing to sign: give the folder .*--only-listed/],
  ["generate --store elsewhere", /--store has no effect/],
  ["list --parallel 0x10", /--parallel must be a whole number/],
  ["revoke --release v1 --release v2", /--release is given 2 times/],
  ["sign app.tgz --custom os", /--custom takes KEY=VALUE/],
  ["sign app.tgz --custom a=1 --custom a=2", /sets "a" twice/],
  ["sign app.tgz --prefix ", /--prefix must not be empty/],
  ["revoke ", /empty argument/],
  ["status --fail-within 7", /--fail-within must be a number and a unit/],
  ["list --parallel many", /--parallel must be a whole number/],
  ["init --key-type dsa", /--key-type must be one of ecdsa-p256, ed25519/],
])("`%s` is wrong usage", async (command, message) => {
  expect(await ws.run(command.split(" "))).toMatchObject({
    code: 2,
    stdout: "",
    stderr: expect.stringMatching(message),
  });
  expect(ws.tree()).toEqual({});
});

test("with --json a mistake is also a JSON error with its code", async () => {
  const { stdout } = await ws.run(["list", "--nope", "--json"]);
  expect(JSON.parse(stdout)).toEqual({ error: { code: "usage", message: expect.stringContaining("--nope") } });
});

test("no flag takes a secret, and one given anyway is not repeated", async () => {
  const flags = commands.flatMap(({ command }) => flagsOf(command));
  expect(flags.filter((flag) => /(token|password|passphrase|jwt|private-key)$|(?<!allow-)secret/.test(flag))).toEqual(
    [],
  );
  const { code, stderr } = await ws.run(["list", "--vault-token=hunter2"]);
  expect({ code, stderr }).toMatchObject({ code: 2, stderr: expect.stringContaining("set VAULT_TOKEN") });
  expect(stderr).not.toContain("hunter2");
});

test("help and the version go to stdout when asked for, and no command at all is wrong usage", async () => {
  expect((await ws.ok(["--version"])).stdout).toBe(`${manifest.version}\n`);
  expect((await ws.ok(["help", "key", "generate"])).stdout).toMatch(/^Usage: tufseal key generate.*--encrypt/s);
  expect((await ws.ok(["help", "settings"])).stdout).toMatch(/--root-sha256.*TUFSEAL_GIT_TOKEN/s);
  expect(await ws.run([])).toMatchObject({ code: 2, stdout: "", stderr: (await ws.ok(["--help"])).stdout });
});

test("every command's help has an example, with flags that exist", () => {
  for (const { name, command } of commands) {
    let help = "";
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    const examples = help.split(/^Examples?:$/m)[1] ?? "";
    expect(examples, name).toContain(`tufseal ${name.split(" ")[0]}`);
    const known = [command, command.parent, ...command.commands].flatMap(flagsOf);
    expect(
      (examples.match(/--[a-z0-9-]+/g) ?? []).filter((flag) => !known.includes(flag)),
      name,
    ).toEqual([]);
  }
});

test("every command but completion and the conformance client takes the shared flags", () => {
  for (const { name, command } of commands) {
    if (command.commands.length > 0 || /^(help|client|completion)/.test(name)) continue;
    expect(flagsOf(command), name).toEqual(
      expect.arrayContaining(["--config", "--store", "--root", "--key", "--json"]),
    );
  }
});
