import { shellWord } from "../../core/index.ts";
import type { Site } from "../model/site.ts";

const WIDTH = 110;

/** Paragraphs as the comment that starts a step to paste. */
export function comment(...paragraphs: string[]): string {
  const line = new RegExp(`\\S.{0,${WIDTH}}(?= |$)|\\S+`, "g");
  return paragraphs.map((text) => `#\n${(text.match(line) ?? []).map((one) => `# ${one}\n`).join("")}`).join("");
}

/**
 * A command that clones the head of the config's branch into `$config`. `token` is a variable, whose value git gets
 * through a credential helper, since other users of a machine can read a command line.
 */
export function cloneConfig({ repository, branch }: Site, token?: { username: string; variable: string }): string {
  const helper = token && `!f() { echo username=${token.username}; echo "password=$${token.variable}"; }; f`;
  const logIn =
    helper && !repository.ssh ? ` -c credential.helper= -c ${shellWord(`credential.helper=${helper}`)}` : "";
  return `git${logIn} clone --quiet --depth 1 --branch ${branch} ${shellWord(repository.url)} "$config"`;
}
