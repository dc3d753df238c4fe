// What tufseal's own readers say of a project, held to what python-tuf gets and to what the model knows.
import assert from "node:assert";
import { type Fact, releaseOf } from "./facts.ts";
import type { Life } from "./lives.ts";
import {
  areComparable,
  copyOf,
  heldIn,
  highestOf,
  isVersionOne,
  PATHS,
  prefixOf,
  publishedIn,
  rankOf,
  releasesIn,
  versionsAmong,
} from "./projects.ts";
import { AS_CONSUMER, type World } from "./world.ts";

export class Reader {
  private lastRead = "";
  private lastListed: string[] = [];
  private lastHeld: string | undefined;
  /** The latest that a watcher has seen. */
  private watched: { release: string; digest: string } | undefined;
  private turns = 0;
  /** For each release, its files with those that it has handed on, and the digest that it had with them. */
  private digests = new Map<string, { files: string; digest: string }>();

  constructor(
    private readonly world: World,
    private readonly life: Life,
  ) {}

  /** Reads again only if the project has changed, or if `always`. */
  async check(live: Set<Fact>, always = false): Promise<void> {
    const { life } = this;
    await this.checkChannel(live);
    const published = publishedIn(life.project, live).sort();
    if (`${published}` === this.lastRead && !always) return;
    this.lastRead = `${published}`;

    const { releases: versions } = await this.ask({});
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

    const [all, whole] = [
      [...listed.keys()],
      [...listed.values()].flatMap((one) => (one.incomplete ? [] : one.release)),
    ];
    if (all.length > 1 || whole.length < all.length) await this.checkLatest(all, whole);
    this.lastListed = all;
  }

  /** Both lists are in the order of publication. Each check asks one further question, in turn. */
  private async checkLatest(all: string[], whole: string[]): Promise<void> {
    const versions = versionsAmong(whole);
    if (!versions) {
      const { error } = await this.world.run("releases", { paths: PATHS[this.life.project], latest: true });
      const isNamed = whole.every((one) => error?.message.includes(prefixOf(one) ?? ""));
      return assert(error?.code === "refused" && isNamed, `versions with different prefixes are compared: ${whole}`);
    }
    const { releases, leftOut = [] } = await this.ask({ latest: true });
    const [latest, expected] = [releases[0]?.release, highestOf(versions) ?? whole.at(-1)];
    const isTied = versions.includes(latest) && rankOf(latest) === rankOf(expected);
    assert(latest === expected || isTied, `the latest is the wrong release: ${latest}, not ${expected}`);
    const last = all.at(-1);
    const isNewer = versions.length > 0 && this.lastListed.includes(latest) && !this.lastListed.includes(last);
    assert(
      !isNewer || areComparable(last, latest) || leftOut.includes(last),
      `a later release is left out in silence: ${last}`,
    );

    const watched = this.watched;
    this.watched = releases[0];
    const turn = this.turns++ % 3;
    if (turn === 0) {
      const [one] = (await this.ask({ latest: true, order: "published" })).releases;
      assert(one?.release === whole.at(-1), `the last published is the wrong release: ${one?.release}`);
    } else if (turn === 1 && watched && latest) {
      const since = await this.ask({ since: watched.digest, since_release: watched.release, order: "version" });
      const reached = since.releases.at(-1)?.release;
      assert(reached === latest, `a watcher does not reach the latest: ${reached}, not ${latest}`);
      const { error } = await this.world.run("releases", { ...AS_CONSUMER, since: watched.release });
      assert(error?.code === "usage", `a name passes for a digest: ${watched.release}`);
    } else if (versions.length > 0) {
      const found = new Set((await this.ask({ semver: "^1", order: "version" })).releases.map((one) => one.release));
      const wanted = versions.filter(isVersionOne);
      assert(`${[...found]}` === `${wanted}`, `a range has the wrong versions: ${[...found]}, not ${wanted}`);
    }
  }

  /** A channel's latest is whatever it holds, unless that has lost a file. */
  private async checkChannel(live: Set<Fact>): Promise<void> {
    const { project } = this.life;
    const held = heldIn(project, live);
    if (held === this.lastHeld) return;
    this.lastHeld = held;
    const own = publishedIn(project, this.life.had).filter((one) => releaseOf(one) === held);
    if (own.length === 0 || !own.every((one) => live.has(copyOf(one)))) return;
    const [latest] = (await this.ask({ paths: [`stable/${project}/**`], latest: true })).releases;
    assert(latest?.release === held, `a channel's latest is not what it holds: ${latest?.release}, not ${held}`);
  }

  private async ask(request: object) {
    const { result, error } = await this.world.run("releases", {
      ...AS_CONSUMER,
      paths: PATHS[this.life.project],
      ...request,
    });
    assert(result, `readers cannot list the releases: ${error?.message}`);
    // What a forger has listed, and `witness` has adopted, is in no release of the model's.
    return { ...result, releases: result.releases.filter(({ release }) => release !== "current") };
  }
}
