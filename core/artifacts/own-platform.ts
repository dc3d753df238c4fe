import { existsSync, readFileSync } from "node:fs";
import { endianness } from "node:os";
import { type Platform, parsePlatform } from "./platforms.ts";

const LOADED_LIBRARIES = "/proc/self/maps";

/** The platform that this process runs on. */
export function ownPlatform(): Platform {
  const [platform, arch] = [process.platform, process.arch];
  const parsed = parsePlatform(`${platform}/${arch === "ppc64" && endianness() === "LE" ? "ppc64le" : arch}`);
  const level = arch === "arm" ? Number(Reflect.get(process.config.variables, "arm_version")) : 0;
  const libc = platform === "win32" ? "msvc" : platform === "linux" && (usesMusl() ? "musl" : "gnu");
  return { ...parsed, ...(libc && { libc }), ...(level > 0 && { level }) };
}

function usesMusl(): boolean {
  return existsSync(LOADED_LIBRARIES) && readFileSync(LOADED_LIBRARIES, "latin1").includes("/ld-musl-");
}
