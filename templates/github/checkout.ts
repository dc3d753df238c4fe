import type { Project } from "../model/project.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";
import { checkout, expression, inputText } from "./parts.ts";

/** In a container the checkout is another user's, and git, which many builds ask for a version, refuses it. */
const TRUST_CHECKOUT = {
  name: "Let git read the checkout",
  shell: "sh",
  run: 'if command -v git; then git config --global --add safe.directory "$GITHUB_WORKSPACE"; fi',
};

const FIND_MORE = {
  name: "Look for submodules and Git LFS",
  id: "holds",
  shell: "sh",
  run: inputText([
    'found() { if [ -n "$2" ]; then echo "$1=$2"; else echo "$1=false"; fi >> "$GITHUB_OUTPUT"; }',
    'found submodules "$([ ! -f .gitmodules ] || echo recursive)"',
    `found lfs "$(find . -name .gitattributes -exec cat {} + | grep -q filter=lfs && echo true)"`,
  ]),
};

/** The steps that give a project's build what Concourse's git resource would. */
export function projectCheckout(site: Site, project: Project, inContainer = false): Fields[] {
  const { submodules, lfs, history } = project.checkout;
  const depth = { "fetch-depth": history ? 0 : 1 };
  if (!inContainer) return [checkout(site, { ...depth, submodules: submodules && "recursive", lfs })];
  // The action fails where it is asked for either and the image lacks git or git-lfs, so it is asked only for need.
  const wanted = Object.keys({ ...(submodules && { submodules }), ...(lfs && { lfs }) });
  const output = (name: string) => `steps.${FIND_MORE.id}.outputs.${name}`;
  const inputs = Object.fromEntries(wanted.map((name) => [name, expression(output(name))]));
  const { name, ...rest } = checkout(site, { ...depth, ...inputs }, "Check out the rest");
  const again = { name, if: wanted.map((one) => `${output(one)} != 'false'`).join(" || "), ...rest };
  return [checkout(site, depth), TRUST_CHECKOUT, ...(wanted.length > 0 ? [FIND_MORE, again] : [])];
}
