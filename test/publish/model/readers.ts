// What tufseal's own readers say of a project, held to what python-tuf gets and to what the model knows.
import assert from "node:assert";
import { type Fact, releaseOf } from "./facts.ts";
import type { Life } from "./lives.ts";
import { highestOf, PATHS, publishedIn, rankOf, releasesIn } from "./projects.ts";
import type { World } from "./world.ts";

export class Reader {
  private lastRead = "";
  /** For each release, its files with those that it has handed on, and the digest that it had with them. */
  private digests = new Map<string, { files: string; digest: string }>();

  constructor(
    private readonly world: World,
    private readonly life: Life,
  ) {}

  /** Reads again only if the project has changed, or if `always`. */
  async check(live: Set<Fact>, always = false): Promise<void> {
    const { life } = this;
    const published = publishedIn(life.project, live).sort();
    if (`${published}` === this.lastRead && !always) return;
    this.lastRead = `${published}`;

    const versions = await this.releases({});
    const listed = new Map(versions.map((one) => [one.release, one]));
    const [got, wanted] = [listed.keys(), releasesIn(life.project, live)].map((names) => [...names].sort());
    assert(`${got}` === `${wanted}`, `readers are not given the published releases: ${got}, not ${wanted}`);
    life.observe([...listed.keys()]);

    const known = this.digests;
    this.digests = new Map();
    for (const [release, { incomplete, digest }] of listed) {
      const isWhole = life.isWhole(release, live);
      assert(isWhole !== false || incomplete, `a release that has lost a file passes for whole: ${release}`);
      assert(!isWhole || !incomplete, `a whole release passes for incomplete: ${release} ${incomplete}`);
      if (!isWhole) continue;
      const files = `${[...published, ...life.past.moved].filter((one) => releaseOf(one) === release).sort()}`;
      const before = known.get(release);
      assert(before?.files !== files || before.digest === digest, `a release's digest has changed: ${release}`);
      this.digests.set(release, { files, digest });
    }

    const whole = [...listed.values()].flatMap(({ release, incomplete }) => (incomplete ? [] : release));
    if (listed.size < 2 && whole.length === listed.size) return;
    const latest = (await this.releases({ latest: true }))[0]?.release;
    const expected = life.project === "app" ? highestOf(whole) : whole.at(-1);
    const isTied = life.project === "app" && whole.includes(latest) && rankOf(latest) === rankOf(expected);
    assert(latest === expected || isTied, `the latest is the wrong release: ${latest}, not ${expected}`);
  }

  private async releases(request: object) {
    const { result, error } = await this.world.run("releases", { paths: PATHS[this.life.project], ...request });
    assert(result, `readers cannot list the releases: ${error?.message}`);
    // What a forger has listed, and `witness` has adopted, is in no release of the model's.
    return result.releases.filter(({ release }) => release !== "current");
  }
}
