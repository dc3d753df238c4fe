import { TufsealError } from "../../errors.ts";
import { isPlainRemote } from "../../net/urls.ts";

export interface Remote {
  /** What git is given: no `git+`, no fragment, no credentials. */
  url: string;
  protocol: "https:" | "http:" | "ssh:" | "file:";
  branch: string;
  /** The store's folder in the branch: empty, or ending in `/`. */
  folder: string;
  /** Without `git.known_hosts`, SSH accepts a host that it has not met. Never so for a store. */
  trustsNewHost?: boolean;
}

/** The rules of `git check-ref-format --branch`. */
const BAD_BRANCH = /[\p{Cc} ~^:?*[\\]|\.\.|@\{|\/\/|^[-/.]|\/\.|[/.]$|\.lock(\/|$)|^(@|HEAD)$/u;
/** Names that some file system takes for `.git`, which servers refuse. */
const GIT_FOLDER = /^(\.git|git~1)[. ]*$/i;

/** Reads `git+SCHEME://…#branch` or `…#branch:sub/folder`. No message quotes the URL, which may hold a password. */
export function parseRemote(store: string, plainHttp = false): Remote {
  const [, address = "", fragment = ""] = /^git\+([^#]*)#?(.*)$/is.exec(store) ?? [];
  if (!URL.canParse(address)) refuse("is not a URL: write it as in git+ssh://git@example.com/org/repo.git#gh-pages");
  const url = new URL(address);
  const { protocol } = url;
  if (protocol !== "https:" && protocol !== "http:" && protocol !== "ssh:" && protocol !== "file:")
    refuse("must start with git+https://, git+ssh:// or git+file://");
  if (url.password || url.search || (url.username && protocol !== "ssh:"))
    refuse("must hold no credentials and no query: give a token as `git.token`");
  if (protocol === "ssh:" && (!/^[^-]/.test(url.host) || url.username.startsWith("-")))
    refuse("needs a host, and neither it nor the user may start with -");
  // Even with no token, since git may bring a log-in of its own.
  if (isPlainRemote(url) && !plainHttp)
    refuse("may use git+http:// on loopback only: use git+https://, or set git.plain_http");
  if (protocol === "file:" && (url.host || !/^file:\/\//i.test(address)))
    refuse("needs an absolute path, as in git+file:///srv/updates.git#main");

  const [, branch = "", folder = ""] = /^([^:]*):?\/?(.*?)\/*$/s.exec(fragment) ?? [];
  if (!branch) refuse("names no branch: end it with #BRANCH or #BRANCH:FOLDER, as in #gh-pages");
  if (BAD_BRANCH.test(branch)) refuse(`names ${JSON.stringify(branch)}, which git does not allow as a branch`);
  if (folder && !isTreePath(folder)) refuse(`names ${JSON.stringify(folder)}, which git does not allow as a folder`);
  return { url: url.href, protocol, branch, folder: folder && `${folder}/` };
}

export function isTreePath(path: string): boolean {
  const segments = path.split("/");
  return !/[\p{Cc}\\]/u.test(path) && segments.every((name) => !/^\.{0,2}$/.test(name) && !GIT_FOLDER.test(name));
}

function refuse(problem: string): never {
  throw new TufsealError("usage", `the git store's URL ${problem}`);
}
