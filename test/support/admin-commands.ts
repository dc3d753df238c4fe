// Stand-ins for gh, fly and aws, as `start.sh` calls them. Each call is recorded, and what it makes is kept in a file.
import { chmodSync } from "node:fs";
import { type Workspace, workspace } from "./cli.ts";

const GH = `input() { cat >"$state/$1"; }
case "$*" in
  "secret list"*) ls "$state" ;;
  "secret set"*) input "$3" ;;
  *"--jq .full_name") echo example/app ;;
  *"--jq .id") echo 42 ;;
  *"repos/example/tufseal/commits/main"*) ;;
  *"/pages --jq"*) cat "$state/pages" ;;
  *"/pages -f source[branch]=gh-pages "*) echo "legacy gh-pages/" | input pages ;;
  *"/environments/"*"--method PUT"*) input environment ;;
  *"/environments/"*) grep -q reviewers "$state/environment" && echo false ;;
  *"/rulesets --paginate"*) cat "$state/rulesets" 2>/dev/null || true ;;
  *"/rulesets --input"*) grep '"name"' "$6" >>"$state/rulesets" ;;
  *) exit 1 ;;
esac`;

/** An access key is named after the job, as the S3 server's users are. */
const AWS = `case $2 in
  get-user) test -e "$state/$4" ;;
  create-user) touch "$state/$4" ;;
  put-user-policy) cp "\${8#file://}" "$state/$4" ;;
  create-access-key) printf '%s\\tsecret-of-%s\\n' "\${4#tufseal-*-}" "\${4#tufseal-*-}" ;;
  *) exit 1 ;;
esac`;

const FLY = 'if [ "$3" = set-pipeline ]; then for file; do :; done; cp "$file" "$state/pipeline"; fi';

export function adminCommands(): { PATH: string; state: Workspace; calls(): string[] } {
  const [bin, state] = [workspace(), workspace()];
  for (const [name, body] of Object.entries({ gh: GH, aws: AWS, fly: FLY })) {
    const script = `#!/bin/sh\nstate=${state.dir}\necho "${name} $*" >>${bin.path("calls")}\n${body}\n`;
    chmodSync(bin.write(name, script), 0o755);
  }
  return { PATH: `${bin.dir}:${bin.env.PATH}`, state, calls: () => bin.read("calls").trim().split("\n") };
}
