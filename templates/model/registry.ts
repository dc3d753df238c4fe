import type { Fields } from "../output/yaml.ts";
import { registryOf } from "./addresses.ts";
import { type Site, secretName } from "./site.ts";

export const hostOf = (image: string) => registryOf(image) ?? "docker.io";

/** The `registry` settings that apply to one image's registry, without a log-in. */
export function registrySettings({ settings }: Site, image: string): Fields {
  const { ca_cert, host = hostOf(image), plain_http } = settings.registry;
  return { ca_cert, plain_http: host === hostOf(image) ? plain_http : undefined };
}

/** A job that logs in to several registries has secrets for each, so that none is sent another's password. */
export function registrySecret(site: Site, key: "registry_username" | "registry_password", ownFor?: string): string {
  return secretName(site, key) + (ownFor ? `-${hostOf(ownFor).replace(/\W/g, "-")}` : "");
}
