import { join, resolve } from "node:path";
import { hasCode, TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import { readTextFile } from "../../text-file.ts";
import type { AuthSettings } from "./credentials.ts";
import { isForOpenBao, variable } from "./environment.ts";

/** Long enough for a helper that asks for a passphrase. */
const HELPER_TIMEOUT_MS = 120_000;

/** The token that the user gave, as Vault's own command finds it. */
export async function givenToken(auth: AuthSettings, address: string, host: Host): Promise<string | undefined> {
  const token = (auth.token ?? variable(host.env, "TOKEN")?.value ?? (await savedToken(address, host)))?.trim();
  if (token && !/^[!-~]+$/.test(token)) {
    throw new TufsealError("vault", "the Vault token holds a space or a character that no token has: copy it again");
  }
  return token || undefined;
}

async function savedToken(address: string, host: Host): Promise<string | undefined> {
  const helper = await tokenHelper(host);
  const token = helper && (await askHelper(helper, address, host));
  if (token) return token;
  const file = pathOf(variable(host.env, "TOKEN_PATH")?.value ?? "~/.vault-token", host);
  return file && readTextFile(file, "the token file").catch(unlessMissing);
}

async function tokenHelper(host: Host): Promise<string | undefined> {
  const named = variable(host.env, "CONFIG_PATH")?.value;
  const usual = isForOpenBao(host.env) ? ["~/.bao"] : ["~/.vault", "~/.bao"];
  for (const name of named ? [named] : usual) {
    const file = pathOf(name, host);
    // Other programs, such as Ansible, also keep something at ~/.vault.
    const helper = file && helperIn(await readTextFile(file, "the Vault config").catch(() => ""));
    if (helper) return resolve(host.cwd, helper);
  }
}

/** The one setting of the command's config, which is HCL or JSON. */
export function helperIn(config: string): string | undefined {
  const commentsAndWords = /#.*|\/\/.*|\/\*[\s\S]*?(?:\*\/|$)|("(?:[^"\\\n]|\\.)*"|\w+)/g;
  const words = [...config.matchAll(commentsAndWords)].flatMap(([, word]) => word ?? []);
  const value = words.find((_, index) => /^"?token_helper"?$/.test(words[index - 1] ?? ""));
  try {
    return value?.startsWith('"') ? JSON.parse(value) : undefined;
  } catch {
    return undefined;
  }
}

async function askHelper(helper: string, address: string, host: Host): Promise<string | undefined> {
  const { askProgram } = await import("../../child-process.ts");
  const env = { ...host.env, VAULT_ADDR: address, BAO_ADDR: address };
  // On Windows a helper may be a batch file, which only a shell can start.
  const shell = process.platform === "win32";
  const options = { env, cwd: host.cwd, timeout: HELPER_TIMEOUT_MS, shell, signal: host.signal };
  const { ok, output } = await askProgram(shell ? `"${helper}"` : helper, "", options);
  if (ok) return output?.trim();
  // A job whose keys are files needs no token, so this is not the end. The helper's output may hold a secret.
  const why = output === undefined ? "does not exist" : 'failed: run it with "get" to see why';
  host.emit({ type: "warning", message: `Vault's token_helper ${helper} ${why}` });
}

function pathOf(path: string, { env, cwd }: Host): string | undefined {
  const home = env.HOME || env.USERPROFILE;
  return path.startsWith("~/") ? home && join(home, path.slice(2)) : resolve(cwd, path);
}

function unlessMissing(error: unknown): undefined {
  if (!hasCode(error, "not-found")) throw error;
}
