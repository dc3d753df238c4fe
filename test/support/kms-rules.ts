// What AWS KMS does and local-kms does not. Lag is counted in requests, so that no test depends on the clock.
import type { Answer, Exchange, Rule } from "./store-proxy.ts";

const refuse = (__type: string, message: string): Answer => ({
  status: 400,
  body: JSON.stringify({ __type, message }),
});
const json = (value: object): Answer => ({ status: 200, body: JSON.stringify(value) });
const shortName = (id = "") => id.replace(/^arn:.*:/, "");

export class HostedKms {
  /** For how many requests a new key, or a new or moved alias, is not seen. */
  lag = 1;
  /** The caller's policy has a condition on kms:RequestAlias. */
  allowsOnlyAliases = false;
  /** The keys are in another account than the caller. */
  isOtherAccount = false;
  /** The keys' policy does not allow the caller kms:PutKeyPolicy. */
  policyLocksOut = false;
  /** What the keys are, beside their type. */
  kind: { MultiRegion?: boolean; Origin?: string } = {};
  readonly #late = new Map<string, { requests: number; earlier?: string }>();
  /** A new alias counts in a policy only some requests after it is seen. */
  readonly #uncounted = new Map<string, number>();
  readonly #unlisted = new Map<string, number>();

  constructor(readonly server: string) {}

  reset() {
    Object.assign(this, new HostedKms(this.server), { rule: this.rule });
  }

  /** Asks local-kms itself. */
  async ask(action: string, request: object) {
    const headers = { "x-amz-target": `TrentService.${action}`, "content-type": "application/x-amz-json-1.1" };
    const reply = await fetch(this.server, { method: "POST", headers, body: JSON.stringify(request) });
    return JSON.parse((await reply.text()) || "{}");
  }

  async keyOf(KeyId: string): Promise<string> {
    return (await this.ask("DescribeKey", { KeyId })).KeyMetadata?.Arn;
  }

  /** The alias leads to this key, or to none, for some requests. */
  showAgain(alias: string, earlier: string | undefined, requests = this.lag) {
    this.#late.set(shortName(alias), { requests, earlier });
  }

  readonly rule: Rule = async (exchange, forward) => {
    const action = String(exchange.headers["x-amz-target"]).replace("TrentService.", "");
    const request = JSON.parse(String(exchange.body));
    const refusal = this.#lagFor(exchange, request) ?? (await this.#refusalOf(action, request));
    if (refusal) return refusal;
    const earlier = action === "UpdateAlias" ? await this.keyOf(request.AliasName) : undefined;
    const answer = await forward();
    if (answer.status >= 300) return answer;
    const reply = JSON.parse(String(answer.body) || "{}");
    if (action === "CreateKey") this.showAgain(reply.KeyMetadata.Arn, undefined);
    if (action === "CreateAlias" || action === "UpdateAlias") this.showAgain(request.AliasName, earlier);
    if (action === "CreateAlias") this.#unlisted.set(request.AliasName, this.lag);
    if (action === "CreateAlias" && this.allowsOnlyAliases) this.#uncounted.set(request.AliasName, this.lag);
    if (action === "DescribeKey") return json({ KeyMetadata: { ...reply.KeyMetadata, ...this.kind } });
    if (action !== "ListAliases") return answer;
    return json({ ...reply, Aliases: reply.Aliases?.filter(({ AliasName }) => this.#isListed(AliasName)) });
  };

  #isListed(alias: string): boolean {
    const requests = this.#unlisted.get(alias) ?? 0;
    this.#unlisted.set(alias, requests - 1);
    return requests <= 0 && !this.isOtherAccount;
  }

  #lagFor(exchange: Exchange, request: Record<string, string>): Answer | undefined {
    const id = request.KeyId ?? request.TargetKeyId;
    const late = this.#late.get(shortName(id));
    if (!late || late.requests-- <= 0) return undefined;
    if (!late.earlier) return refuse("NotFoundException", `${id} is not found.`);
    exchange.body = Buffer.from(JSON.stringify({ ...request, KeyId: late.earlier }));
    exchange.headers["content-length"] = String(exchange.body.length);
  }

  async #refusalOf(action: string, { KeyId, Policy }: Record<string, string>): Promise<Answer | undefined> {
    if (action === "CreateKey" && Policy && this.policyLocksOut)
      return refuse("MalformedPolicyDocumentException", "The new key policy will not allow you to update it.");
    if (!["GetPublicKey", "Sign", "ScheduleKeyDeletion"].includes(action)) return undefined;
    const isUse = action !== "ScheduleKeyDeletion";
    const uncounted = this.#uncounted.get(shortName(KeyId)) ?? 0;
    this.#uncounted.set(shortName(KeyId), uncounted - 1);
    if (isUse && this.allowsOnlyAliases && (uncounted > 0 || !KeyId.includes("alias/")))
      return refuse("AccessDeniedException", `not authorized to perform: kms:${action}`);
    const { KeyState, Arn } = (await this.ask("DescribeKey", { KeyId })).KeyMetadata ?? {};
    if (KeyState === "PendingDeletion") return refuse("KMSInvalidStateException", `${Arn} is pending deletion.`);
    if (isUse && KeyState === "Disabled") return refuse("DisabledException", `${Arn} is disabled.`);
  }
}
