// The guides that are marked `<!-- needs: registry -->`, with servers on loopback in place of their example addresses.
import { describe, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { canRunNotary, useNotary } from "../support/notary.ts";
import { canRunRegistry, useRegistry } from "../support/registry.ts";
import { systemTool } from "../support/tools.ts";
import { useVault, vaultProgram } from "../support/vault.ts";
import { pages } from "./pages.ts";
import { examplesOf, play, shell } from "./reader.ts";

const canRun = canRunRegistry && canRunNotary && vaultProgram && systemTool("skopeo");

describe.skipIf(!canRun)("the examples that need a registry run as written", () => {
  const [registry, notary, vault] = [useRegistry(), useNotary(), useVault()];

  /** `before` plays what the guide leaves to other programs. */
  async function run(guide: string, own: Record<string, string>, before?) {
    const { name, text: written } = pages.find((page) => page.name === `docs/guides/${guide}`);
    const text = Object.entries(own).reduce((page, [from, to]) => page.replaceAll(from, to), written);
    const space = workspace(vault.env);
    const session = shell(space);
    for (const block of examplesOf({ name, text })) {
      await before?.(block, space);
      await play(block, `${name}:${block.line}`, space, session);
    }
  }

  test.each([
    ["images.md", "v1.2.0"],
    ["enforce-in-a-cluster.md", "v1.2.0"],
    ["air-gap.md", "v1"],
  ])("%s", async (guide, tag) => {
    await registry.push(`${guide}/example/app:${tag}`, guide);
    await run(guide, {
      "ghcr.io": `${registry.host}/${guide}`,
      "registry.internal": `${registry.host}/internal`,
      "skopeo copy": "skopeo copy --src-tls-verify=false --dest-tls-verify=false",
    });
  });

  test("notary.md", async () => {
    const owner = await notary.init(`${registry.host}/app`);
    for (const tag of ["v1", "v1.2.0"]) await registry.push(`app:${tag}`, tag);
    const headers = { accept: "application/vnd.oci.image.manifest.v1+json" };
    const manifest = await fetch(`http://${registry.host}/v2/app/manifests/v1`, { headers });
    await owner.add("v1", await manifest.text());
    const own = {
      "https://notary.example.com": notary.url,
      "registry.example.com": registry.host,
      CERTIFICATE_ID: (await owner.rootIds())[0],
    };
    await run("notary.md", own, async ({ mark }, space) => {
      // What `docker trust signer add` does.
      if (mark !== "file=tufseal.yml") return;
      for (const role of ["targets/releases", "targets/ci"]) await owner.delegate(role, [space.path("ci.crt")]);
    });
  });
});
