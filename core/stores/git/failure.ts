export const REFUSES_FILTER = /filter .* not supported|tree filter allows/;
export const REFUSES_OBJECT = /unadvertised object|not our ref/;

/** Failures that trying again does not mend, each with its fix. */
const LASTING: [RegExp, string][] = [
  [/No space left|quota exceeded/i, "free some space"],
  [
    /mismatched algorithms|hash algorithm/,
    "the repository uses SHA-256 object names: make one with git's default, SHA-1",
  ],
  [
    /dubious ownership|unsafe repository/,
    "the repository is another user's: add it to `safe.directory` in git's global config",
  ],
  [/unknown repository extension/, "upgrade git"],
  [/transport '.*' not allowed/, "allow it in GIT_ALLOW_PROTOCOL, or in git's `protocol.allow`"],
  [REFUSES_FILTER, "set `uploadpackfilter.blob:limit.allow` on the server"],
  [REFUSES_OBJECT, "the branch was rewritten, or the server needs `uploadpack.allowAnySHA1InWant`"],
  [/dumb http/, "use a server that speaks git's own protocol"],
  [/cannot run ssh|ssh: (command )?not found/, "install an SSH client"],
  [/Host key verification failed/, "give the server's host keys as `git.known_hosts`"],
  [/Permission denied \(|Load key/, "give a key that the server accepts, with no passphrase, as `git.private_key`"],
  [
    /Authentication failed|could not read (Username|Password)|error: 40[13]|HTTP 40[13]/,
    "check `git.token` and its access, or without one, the log-in that git's credential helper gives",
  ],
  [/error: 30\d/, "the repository has moved, and a token follows no redirect: use its new URL"],
  [/not found|does not appear to be a git repository/i, "check the URL, and that the credentials may read it"],
  [/certificate/, "give the server's CA as `http.ca_cert`"],
  [/exists; cannot create/, "another branch's name is in the way: choose another name"],
  [
    /file size limit|exceeds maximum allowed size|HTTP 413/i,
    "host large files elsewhere, and sign them with --no-upload",
  ],
  [
    /hook declined|protected branch|checked out|rule violations|Permission to .* denied|read.only|insufficient permission/i,
    "allow this job to push to the branch",
  ],
];

const STALE_LOCK = /\.lock': File exists/;
const NETWORK =
  /no answer within|timed out|connect|resolve host|RPC failed|hung up|early EOF|Empty reply|(error:|HTTP) (5\d\d|408|429)/i;

export function lastingFix(complaint: string): string | undefined {
  return LASTING.find(([pattern]) => pattern.test(complaint))?.[1];
}

/** For a failure that every attempt met. Only one of the network is known to pass. */
export function finalAdvice(complaint: string, attempts: number): string {
  if (STALE_LOCK.test(complaint)) return "a killed job left that lock: delete it";
  return `gave up after ${attempts} attempts${NETWORK.test(complaint) ? "; it is safe to run the job again" : ""}`;
}
